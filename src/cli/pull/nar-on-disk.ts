import { closeSync, lstatSync, openSync, readdirSync, readlinkSync, readSync } from "node:fs";
import { concat, EMPTY, MiB, utf8 } from "../../codec/bytes.ts";
import { ENTRY_OVERHEAD, Lru } from "../../codec/lru.ts";
import { firstIndex } from "../../codec/search.ts";
import type { ByteRange } from "../../codec/streams.ts";
import type { PatchBase } from "../../delta/patch.ts";
import { invalid } from "../../errors.ts";
import type { Hash } from "../../nix/hash.ts";
import { NarEncoder } from "../../nix/nar/writer.ts";

// Synchronous, since a base is thousands of small reads, and each would wait for a thread.

/** Neighbouring steps of a patch lean on the same ranges. */
const RECENT_BYTES = 6 * MiB;
const SLASH = utf8("/");

/** A run of the NAR: framing, or a file's content. */
type Part = { readonly start: number; readonly size: number } & (
  | { readonly bytes: Uint8Array }
  | { readonly file: Buffer }
);

/** A store path's NAR, read from its files. Whether they still have the NarHash shows in what is made of them. */
export class NarOnDisk implements PatchBase {
  readonly narHash: Hash;
  readonly narSize: number;
  readonly #parts: Part[] = [];
  readonly #recent = new Lru<string, Uint8Array>(RECENT_BYTES);

  constructor(root: string, narHash: Hash) {
    const encoder = new NarEncoder();
    let start = 0;
    let framing: Uint8Array[] = [];
    const add = (size: number, content: { bytes: Uint8Array } | { file: Buffer }): void => {
      this.#parts.push({ start, size, ...content });
      start += size;
    };
    const endFraming = (): void => {
      const bytes = concat(framing);
      add(bytes.length, { bytes });
      framing = [];
    };
    const walk = (file: Buffer, name: Uint8Array): void => {
      const stat = lstatSync(file);
      if (stat.isDirectory()) {
        framing.push(encoder.encode({ type: "directory", name }));
        for (const entry of readdirSync(file, "buffer").sort(Buffer.compare))
          walk(Buffer.concat([file, SLASH, entry]), entry);
      } else if (stat.isSymbolicLink()) {
        framing.push(
          encoder.encode({ type: "symlink", name, target: readlinkSync(file, "buffer") }),
        );
      } else if (stat.isFile()) {
        const { size, mode } = stat;
        framing.push(
          encoder.encode({ type: "file", name, size, executable: (mode & 0o100) !== 0 }),
        );
        encoder.skip(size);
        endFraming();
        add(size, { file });
      } else throw invalid(`${file} cannot be in a NAR`);
      framing.push(encoder.encode({ type: "end" }));
    };
    walk(Buffer.from(root), EMPTY);
    endFraming();
    this.narHash = narHash;
    this.narSize = start;
  }

  read({ offset, length }: ByteRange): Uint8Array {
    const id = `${offset} ${length}`;
    const known = this.#recent.get(id);
    if (known) return known;
    const bytes = Buffer.allocUnsafe(length);
    let index = firstIndex(this.#parts, ({ start, size }) => start + size > offset);
    for (let filled = 0; filled < length; index++) {
      const part = this.#parts[index] as Part;
      const from = offset + filled - part.start;
      const into = bytes.subarray(filled, filled + part.size - from);
      if ("bytes" in part) into.set(part.bytes.subarray(from, from + into.length));
      else if (into.length > 0) readExactly(part.file, into, from);
      filled += into.length;
    }
    this.#recent.set(id, bytes, length + ENTRY_OVERHEAD);
    return bytes;
  }
}

function readExactly(file: Buffer, into: Uint8Array, position: number): void {
  const descriptor = openSync(file, "r");
  try {
    for (let filled = 0; filled < into.length; ) {
      const count = readSync(descriptor, into, filled, into.length - filled, position + filled);
      if (count === 0) throw invalid(`${file} has become shorter`);
      filled += count;
    }
  } finally {
    closeSync(descriptor);
  }
}
