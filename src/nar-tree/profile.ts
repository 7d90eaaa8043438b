import { Buffer } from "node:buffer";
import { findLandmarks } from "../delta/landmarks.ts";

export const SKETCH_SIZE = 24;

/** What a NAR resembles, so that its relatives can be found without reading any. */
export interface Profile {
  /** Its lowest landmarks. Two NARs share about as many of these as of their content. */
  readonly sketch: readonly number[];
  /** What its first binary runs on. */
  readonly machine?: string | undefined;
}

/** The start of an ELF or 64-bit Mach-O file, and where the processor is named from there. */
const BINARIES = [
  { format: "elf", magic: Buffer.from("7f454c46", "hex"), processorAt: 18 },
  { format: "macho", magic: Buffer.from("cffaedfe", "hex"), processorAt: 4 },
];

/** Takes a NAR's pieces in order. */
export class Profiler {
  /** Lowest rank first. */
  readonly #lowest: { identity: number; rank: number }[] = [];
  #machine: string | undefined;

  add(piece: Uint8Array): void {
    this.#machine ??= machineIn(piece);
    findLandmarks(piece, this.#bound(), (identity, rank) => {
      if (!this.#lowest.some((each) => each.identity === identity)) {
        this.#lowest.push({ identity, rank });
        this.#lowest.sort((a, b) => a.rank - b.rank).splice(SKETCH_SIZE);
      }
      return this.#bound();
    });
  }

  finish(): Profile {
    return { sketch: this.#lowest.map(({ identity }) => identity), machine: this.#machine };
  }

  #bound(): number {
    return this.#lowest[SKETCH_SIZE - 1]?.rank ?? 2 ** 32 - 1;
  }
}

/** A large file begins its piece, and a small one follows the word "contents" and its size. */
function machineIn(piece: Uint8Array): string | undefined {
  const bytes = Buffer.from(piece.buffer, piece.byteOffset, piece.length);
  for (const { format, magic, processorAt } of BINARIES) {
    for (let at = bytes.indexOf(magic); at >= 0; at = bytes.indexOf(magic, at + 1)) {
      const beginsFile = at === 0 || bytes.toString("latin1", at - 16, at - 8) === "contents";
      if (beginsFile)
        return `${format}-${bytes.toString("hex", at + processorAt, at + processorAt + 2)}`;
    }
  }
  return undefined;
}

/** From 0 to 1. */
export function resemblance(a: Profile, b: Profile): number {
  return a.sketch.filter((identity) => b.sketch.includes(identity)).length / SKETCH_SIZE;
}
