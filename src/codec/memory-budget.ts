import { type Clock, MINUTE, SECOND } from "./clock.ts";

/** A cancelled request never runs its `finally`, so every grant lapses by itself. */
const GRANT_LIFETIME = 15 * MINUTE;

const POLL = SECOND / 4;

/** A place in the line lapses too, but not merely because its isolate was busy. */
const PLACE_LIFETIME = 10 * SECOND;

/**
 * Shares an isolate's memory among its requests. It never wakes anyone: on workerd, waking another
 * request's promise can hang it. A refused caller does without, or asks again.
 */
export class MemoryBudget {
  readonly #capacity: number;
  readonly #clock: Clock;
  readonly #grants = new Set<{ bytes: number; lapsesAt: number }>();
  readonly #line = new Set<{ lapsesAt: number }>();

  constructor(capacity: number, clock: Clock) {
    this.#capacity = capacity;
    this.#clock = clock;
  }

  /** Like `reserve`, but in turn and with patience, so that small needs cannot starve a large one. */
  async awaitTurn(
    bytes: number,
    patience: number,
    term = GRANT_LIFETIME,
  ): Promise<(() => void) | undefined> {
    const place = { lapsesAt: 0 };
    this.#line.add(place);
    try {
      for (let waited = 0; ; waited += POLL) {
        const now = this.#clock.now();
        place.lapsesAt = now + PLACE_LIFETIME;
        for (const other of this.#line) if (other.lapsesAt <= now) this.#line.delete(other);
        const [first] = this.#line.add(place);
        const release = first === place ? this.reserve(bytes, term) : undefined;
        if (release || waited >= patience) return release;
        await this.#clock.sleep(POLL);
      }
    } finally {
      this.#line.delete(place);
    }
  }

  /** Returns the function that gives the bytes back, or nothing if they are not to be had. */
  reserve(bytes: number, term = GRANT_LIFETIME): (() => void) | undefined {
    const now = this.#clock.now();
    let used = 0;
    for (const grant of this.#grants) {
      if (grant.lapsesAt <= now) this.#grants.delete(grant);
      else used += grant.bytes;
    }
    if (used + bytes > this.#capacity) return undefined;
    const grant = { bytes, lapsesAt: now + term };
    this.#grants.add(grant);
    return () => void this.#grants.delete(grant);
  }
}
