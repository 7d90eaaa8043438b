import { firstIndex } from "../codec/search.ts";

/** A block that grows to twice this size is split. */
const BLOCK = 512;

/** A sorted set that stays quick with millions of keys. */
export class SortedKeys {
  /** None is empty. */
  readonly #blocks: string[][] = [];

  /** The key must be new. */
  add(key: string): void {
    const at = Math.min(
      this.#blockOf((each) => each >= key),
      this.#blocks.length - 1,
    );
    const block = this.#blocks[at];
    if (!block) return void this.#blocks.push([key]);
    block.splice(
      firstIndex(block, (each) => each >= key),
      0,
      key,
    );
    if (block.length === 2 * BLOCK) this.#blocks.splice(at + 1, 0, block.splice(BLOCK));
  }

  /** The key must be there. */
  delete(key: string): void {
    const at = this.#blockOf((each) => each >= key);
    const block = this.#blocks[at] ?? [];
    block.splice(block.indexOf(key), 1);
    if (block.length === 0) this.#blocks.splice(at, 1);
  }

  /** From the first key that passes a test, where all later keys pass it too. */
  *from(passes: (key: string) => boolean): Generator<string> {
    for (let at = this.#blockOf(passes); at < this.#blocks.length; at++) {
      const block = this.#blocks[at] ?? [];
      yield* block.slice(firstIndex(block, passes));
    }
  }

  #blockOf(passes: (key: string) => boolean): number {
    return firstIndex(this.#blocks, (block) => passes(block.at(-1) ?? ""));
  }
}
