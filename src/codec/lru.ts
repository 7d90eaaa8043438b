/** A map that forgets what was used least recently, once the weights exceed its capacity. */
export class Lru<Key, Value> {
  readonly capacity: number;
  readonly #entries = new Map<Key, { value: Value; weight: number }>();
  #weight = 0;

  constructor(capacity: number) {
    this.capacity = capacity;
  }

  get(key: Key): Value | undefined {
    const entry = this.#entries.get(key);
    if (!entry) return undefined;
    this.#entries.delete(key);
    this.#entries.set(key, entry);
    return entry.value;
  }

  /** Returns false, and changes nothing, if the value could never fit. */
  set(key: Key, value: Value, weight: number): boolean {
    if (weight > this.capacity) return false;
    this.#delete(key);
    this.#entries.set(key, { value, weight });
    this.#weight += weight;
    for (const oldest of this.#entries.keys()) {
      if (this.#weight <= this.capacity) break;
      this.#delete(oldest);
    }
    return true;
  }

  values(): Value[] {
    return Array.from(this.#entries.values(), ({ value }) => value);
  }

  #delete(key: Key): void {
    this.#weight -= this.#entries.get(key)?.weight ?? 0;
    this.#entries.delete(key);
  }
}

/** Roughly what an entry costs in memory beside its bytes. */
export const ENTRY_OVERHEAD = 256;
