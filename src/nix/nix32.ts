import { invalid, quote } from "../errors.ts";

export const NIX32_ALPHABET = "0123456789abcdfghijklmnpqrsvwxyz";

/** One nix32 digit, for use inside regular expressions. */
export const NIX32_DIGIT = "[0-9a-df-np-sv-z]";

export function nix32Length(byteLength: number): number {
  return Math.ceil((byteLength * 8) / 5);
}

/** Prints the bytes as one little-endian number, top digit first. */
export function toNix32(bytes: Uint8Array): string {
  let text = "";
  for (let bit = (nix32Length(bytes.length) - 1) * 5; bit >= 0; bit -= 5) {
    const pair = (bytes[bit >> 3] ?? 0) | ((bytes[(bit >> 3) + 1] ?? 0) << 8);
    text += NIX32_ALPHABET[(pair >> (bit & 7)) & 31];
  }
  return text;
}

export function fromNix32(text: string): Uint8Array {
  const bytes = new Uint8Array(Math.floor((text.length * 5) / 8));
  let carry = 0;
  let carried = 0;
  let filled = 0;
  for (let index = text.length - 1; index >= 0; index--) {
    const digit = NIX32_ALPHABET.indexOf(text.charAt(index));
    if (digit < 0) throw invalid(`${quote(text)} is not nix32`);
    carry |= digit << carried;
    carried += 5;
    if (carried < 8) continue;
    bytes[filled++] = carry & 255;
    carry >>= 8;
    carried -= 8;
  }
  if (carry !== 0 || nix32Length(bytes.length) !== text.length) {
    throw invalid(`${quote(text)} is not nix32: it does not fill whole bytes`);
  }
  return bytes;
}
