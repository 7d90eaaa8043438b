import { Column } from "../../codec/column.ts";
import { NIX32_ALPHABET } from "../../nix/nix32.ts";
import type { PathHash } from "../../nix/store-path.ts";

const VALUES = Uint8Array.from({ length: 128 }, (_, code) =>
  NIX32_ALPHABET.indexOf(String.fromCharCode(code)),
);

/** Of 16 bits each, which compare as the text does. */
const WORDS = 10;

/** Path hashes in ascending order, at 20 bytes each. */
export class SortedHashes {
  readonly #words = new Column(Uint16Array);
  readonly #scratch = new Uint16Array(WORDS);

  get length(): number {
    return this.#words.length / WORDS;
  }

  get bytes(): number {
    return this.#words.bytes;
  }

  push(hash: PathHash): void {
    for (const word of this.#pack(hash)) this.#words.push(word);
  }

  at(index: number): PathHash {
    const digits: string[] = [];
    for (let word = 0, held = 0, bits = 0; word < WORDS; word++) {
      held = (held << 16) | this.#words.at(index * WORDS + word);
      for (bits += 16; bits >= 5; bits -= 5)
        digits.push(NIX32_ALPHABET.charAt((held >>> (bits - 5)) & 31));
    }
    return digits.join("") as PathHash;
  }

  indexOf(hash: PathHash): number | undefined {
    const wanted = this.#pack(hash);
    for (let low = 0, high = this.length; low < high; ) {
      const middle = (low + high) >>> 1;
      let order = 0;
      for (let word = 0; order === 0 && word < WORDS; word++)
        order = this.#words.at(middle * WORDS + word) - (wanted[word] ?? 0);
      if (order === 0) return middle;
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    return undefined;
  }

  #pack(hash: PathHash): Uint16Array {
    for (let at = 0, word = 0, held = 0, bits = 0; at < hash.length; at++) {
      held = (held << 5) | (VALUES[hash.charCodeAt(at)] ?? 0);
      bits += 5;
      if (bits < 16) continue;
      bits -= 16;
      this.#scratch[word++] = held >>> bits;
    }
    return this.#scratch;
  }
}
