import { utf8 } from "../codec/bytes.ts";
import { sumOf } from "../codec/quantities.ts";

// Nix's serialisation, shared by NARs and `nix-store --export`.

export function paddingOf(length: number): number {
  return (8 - (length % 8)) % 8;
}

export function wireNumber(value: number): Uint8Array {
  const bytes = new Uint8Array(8);
  putNumber(bytes, 0, value);
  return bytes;
}

/** Each string as its length, its bytes, and zeros up to a multiple of eight. */
export function wireStrings(...strings: (string | Uint8Array)[]): Uint8Array {
  const parts = strings.map((string) => (typeof string === "string" ? utf8(string) : string));
  const sizeOf = ({ length }: Uint8Array): number => 8 + length + paddingOf(length);
  const bytes = new Uint8Array(sumOf(parts, sizeOf));
  let offset = 0;
  for (const part of parts) {
    putNumber(bytes, offset, part.length);
    bytes.set(part, offset + 8);
    offset += sizeOf(part);
  }
  return bytes;
}

/** A DataView would move a small array out of the heap, which every file of a NAR would pay for. */
function putNumber(zeros: Uint8Array, offset: number, value: number): void {
  for (let [at, rest] = [offset, value]; rest > 0; rest = Math.floor(rest / 256))
    zeros[at++] = rest % 256;
}
