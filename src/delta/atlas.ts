import { findLandmarks } from "./landmarks.ts";

/** The table takes 4 MB at most, so a larger base has its landmarks further apart. */
const MAX_LANDMARKS = 2 ** 18;
const LEAST_SPACING = 512;

/** A part that adds less than this share of a target's landmarks is not worth reading. */
const LEAST_SHARE = 1 / 50;

/** Content that is in more parts than this says nothing about place. */
const MAX_PLACES = 4;

/** Knows which parts of a base hold which content. */
export class Atlas {
  readonly #bound: number;
  /** Open addressing. Each slot is an identity, and a part's number plus one. */
  readonly #slots: Uint32Array;
  #room: number;

  constructor(baseSize: number) {
    const spacing = Math.max(LEAST_SPACING, baseSize / MAX_LANDMARKS);
    const slots = 2 ** Math.ceil(Math.log2((2 * baseSize) / spacing + 64));
    this.#bound = 2 ** 32 / spacing;
    this.#slots = new Uint32Array(2 * Math.min(slots, 2 * MAX_LANDMARKS));
    this.#room = (this.#slots.length * 3) / 8;
  }

  add(part: number, bytes: Uint8Array): void {
    findLandmarks(bytes, this.#bound, (identity) => {
      const { parts, freeSlot } = this.#lookUp(identity);
      if (this.#room > 0 && parts.length < MAX_PLACES && !parts.includes(part)) {
        this.#slots.set([identity, part + 1], freeSlot);
        this.#room--;
      }
      return this.#bound;
    });
  }

  /** Up to `most` parts that together hold the most of a target's content, in their order. */
  partsLike(target: Uint8Array, most: number): number[] {
    const identities = new Set<number>();
    findLandmarks(target, this.#bound, (identity) => {
      identities.add(identity);
      return this.#bound;
    });
    let unexplained = Array.from(identities, (identity) => this.#lookUp(identity).parts);
    const chosen: number[] = [];
    while (chosen.length < most) {
      const votes = new Map<number, number>();
      for (const part of unexplained.flat()) votes.set(part, (votes.get(part) ?? 0) + 1);
      const [best] = [...votes].sort((a, b) => b[1] - a[1]);
      if (!best || best[1] < LEAST_SHARE * identities.size) break;
      chosen.push(best[0]);
      unexplained = unexplained.filter((parts) => !parts.includes(best[0]));
    }
    return chosen.sort((a, b) => a - b);
  }

  #lookUp(identity: number): { parts: number[]; freeSlot: number } {
    const slots = this.#slots;
    const parts: number[] = [];
    for (let at = (identity << 1) & (slots.length - 1); ; at = (at + 2) & (slots.length - 1)) {
      const part = slots[at + 1] as number;
      if (part === 0) return { parts, freeSlot: at };
      if (slots[at] === identity) parts.push(part - 1);
    }
  }
}
