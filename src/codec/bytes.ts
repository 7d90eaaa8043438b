import { Buffer } from "node:buffer";
import { invalid, quote } from "../errors.ts";

export const EMPTY: Uint8Array = new Uint8Array(0);
export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

export function utf8(text: string): Uint8Array {
  return encoder.encode(text);
}

/** Bytes that are not UTF-8 become U+FFFD. */
export function toText(bytes: Uint8Array): string {
  return decoder.decode(bytes);
}

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function toHex(bytes: Uint8Array): string {
  return asBuffer(bytes).toString("hex");
}

export function fromHex(text: string): Uint8Array {
  if (text.length % 2 !== 0 || !/^[0-9a-f]*$/i.test(text)) {
    throw invalid(`${quote(text)} is not hexadecimal`);
  }
  return new Uint8Array(Buffer.from(text, "hex"));
}

export function toBase64(bytes: Uint8Array, alphabet: "base64" | "base64url" = "base64"): string {
  return asBuffer(bytes).toString(alphabet);
}

export function fromBase64(text: string, alphabet: "base64" | "base64url" = "base64"): Uint8Array {
  const pattern = alphabet === "base64" ? /^[A-Za-z0-9+/]*={0,2}$/ : /^[A-Za-z0-9_-]*$/;
  // The text is left out of the message: it may be a secret key.
  if (!pattern.test(text) || text.length % 4 === 1) throw invalid(`malformed ${alphabet}`);
  return new Uint8Array(Buffer.from(text, alphabet));
}

export function concat(parts: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

export function compareBytes(a: Uint8Array, b: Uint8Array): number {
  return Buffer.compare(a, b);
}

export function equalBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && compareBytes(a, b) === 0;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** A name that nobody else will choose. */
export function randomId(): string {
  return toHex(crypto.getRandomValues(new Uint8Array(10)));
}

/** A growing buffer. It copies what it is given, so it never keeps a larger array alive. */
export class ByteBuilder {
  #buffer: Uint8Array;
  readonly #expectedMost: number;
  #length = 0;

  /** It takes no spare room beyond `expectedMost`. */
  constructor(capacity = 0, expectedMost = Number.POSITIVE_INFINITY) {
    this.#expectedMost = expectedMost;
    this.#buffer = new Uint8Array(capacity);
  }

  get length(): number {
    return this.#length;
  }

  append(bytes: Uint8Array): void {
    const needed = this.#length + bytes.length;
    if (needed > this.#buffer.length) {
      const grown = new Uint8Array(
        Math.max(needed, Math.min(Math.ceil(this.#buffer.length * 1.5), this.#expectedMost)),
      );
      grown.set(this.view());
      this.#buffer = grown;
    }
    this.#buffer.set(bytes, this.#length);
    this.#length = needed;
  }

  /** The contents, valid until the next change. */
  view(): Uint8Array {
    return this.#buffer.subarray(0, this.#length);
  }

  clear(): void {
    this.#length = 0;
  }

  /** Removes and returns a copy of the first bytes. */
  take(count: number = this.#length): Uint8Array {
    const taken = this.#buffer.slice(0, count);
    this.#buffer.copyWithin(0, count, this.#length);
    this.#length -= count;
    return taken;
  }
}
