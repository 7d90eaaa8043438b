import { Column } from "./column.ts";
import { firstIndex } from "./search.ts";

/** 53 bits of a text. It is taken millions of times in a row, where a real hash would be too slow. */
export function shortHash(text: string): number {
  let [low, high] = [0x243f6a88, 0x13198a2e];
  for (let at = 0; at < text.length; at++) {
    low = stir(low ^ text.charCodeAt(at), 0x9e3779b1);
    high = stir(high + low, 0x85ebca6b);
  }
  return (stir(high, 0xc2b2ae35) >>> 11) * 2 ** 32 + (stir(low ^ high, 0x27d4eb2f) >>> 0);
}

function stir(word: number, factor: number): number {
  const product = Math.imul(word, factor);
  return product ^ (product >>> 15);
}

/** A bag of texts at 8 bytes each. With a million in it, one stranger in nine billion passes for a member. */
export class ShortHashes {
  readonly #sorted: Float64Array;

  /** Takes the array over. */
  constructor(hashes: Float64Array) {
    this.#sorted = hashes.sort();
  }

  get size(): number {
    return this.#sorted.length;
  }

  has(text: string): boolean {
    return this.indexOf(shortHash(text)) !== undefined;
  }

  count(text: string): number {
    const hash = shortHash(text);
    return (
      firstIndex(this.#sorted, (each) => each > hash) -
      firstIndex(this.#sorted, (each) => each >= hash)
    );
  }

  /** A member's own number, below `size`. */
  indexOf(hash: number): number | undefined {
    const index = firstIndex(this.#sorted, (each) => each >= hash);
    return this.#sorted[index] === hash ? index : undefined;
  }
}

export class ShortHashesBuilder {
  #hashes = new Column(Float64Array);

  add(text: string): void {
    this.#hashes.push(shortHash(text));
  }

  finish(): ShortHashes {
    const hashes = this.#hashes;
    this.#hashes = new Column(Float64Array);
    return new ShortHashes(new Float64Array(hashes.length).map((_, index) => hashes.at(index)));
  }
}
