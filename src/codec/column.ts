type Numbers = Uint8Array | Uint16Array | Uint32Array | Float64Array;

const BLOCK_BITS = 14;
const BLOCK = 1 << BLOCK_BITS;

/** A list of numbers that takes no more than their own bytes, even while it grows. */
export class Column {
  readonly #Block: new (
    length: number,
  ) => Numbers;
  readonly #blocks: Numbers[] = [];
  length = 0;

  constructor(Block: new (length: number) => Numbers) {
    this.#Block = Block;
  }

  get bytes(): number {
    return this.#blocks.length * (this.#blocks[0]?.byteLength ?? 0);
  }

  push(value: number): void {
    if (this.length % BLOCK === 0) this.#blocks.push(new this.#Block(BLOCK));
    (this.#blocks[this.length >>> BLOCK_BITS] as Numbers)[this.length++ % BLOCK] = value;
  }

  at(index: number): number {
    return this.#blocks[index >>> BLOCK_BITS]?.[index % BLOCK] ?? 0;
  }
}
