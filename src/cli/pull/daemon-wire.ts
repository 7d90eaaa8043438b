import { stripVTControlCharacters } from "node:util";
import { ByteReader } from "../../codec/byte-reader.ts";
import { concat, MiB, toText, viewOf } from "../../codec/bytes.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { invalid, NarthexError } from "../../errors.ts";
import { paddingOf, wireNumber, wireStrings } from "../../nix/wire.ts";

// The wire of Nix's daemon protocol: numbers of 8 bytes, padded strings, and the log that comes
// before each answer.

const LOG = {
  line: 0x6f6c6d67,
  error: 0x63787470,
  start: 0x53545254,
  stop: 0x53544f50,
  result: 0x52534c54,
  last: 0x616c7473,
} as const;
const MAX_STRING_SIZE = 16 * MiB;

export type WireValue = number | boolean | string | readonly string[];

export function wireValues(...values: WireValue[]): Uint8Array {
  return concat(
    values.flatMap((value) => {
      if (typeof value === "string") return wireStrings(value);
      if (typeof value !== "object") return wireNumber(Number(value));
      return [wireNumber(value.length), ...value.map((each) => wireStrings(each))];
    }),
  );
}

/** Nix has understood a request, and says no. */
export class RefusedError extends NarthexError {}

export class WireReader {
  readonly #input: ByteReader;

  constructor(source: ByteStream) {
    this.#input = new ByteReader(source, "the answer of Nix's daemon");
  }

  async number(): Promise<number> {
    return Number(viewOf(await this.#input.exactly(8)).getBigUint64(0, true));
  }

  async string(): Promise<string> {
    const length = await this.number();
    if (length > MAX_STRING_SIZE) throw invalid("Nix's daemon sent an overlong string");
    return toText((await this.#input.exactly(length + paddingOf(length))).subarray(0, length));
  }

  async strings(): Promise<string[]> {
    const strings: string[] = [];
    for (let left = await this.number(); left > 0; left--) strings.push(await this.string());
    return strings;
  }

  /** Reads up to an answer, and throws if an error comes in its place. */
  async skipLog(): Promise<void> {
    for (;;) {
      switch (await this.number()) {
        case LOG.last:
          return;
        case LOG.error:
          throw await this.#error();
        case LOG.line:
          await this.string();
          break;
        case LOG.start:
          await this.#skip("nnnsfn");
          break;
        case LOG.stop:
          await this.number();
          break;
        case LOG.result:
          await this.#skip("nnf");
          break;
        default:
          throw invalid("Nix's daemon sent a message of an unknown kind");
      }
    }
  }

  async #error(): Promise<RefusedError> {
    await this.#skip("sns");
    const message = stripVTControlCharacters(await this.string());
    await this.number();
    for (let traces = await this.number(); traces > 0; traces--) await this.#skip("ns");
    return new RefusedError("invalid", `Nix says: ${message.replace(/\s+/g, " ").trim()}`);
  }

  /** Each letter is a number, a string, or a list of fields that are either. */
  async #skip(shape: string): Promise<void> {
    for (const kind of shape) {
      const count = kind === "s" ? await this.string().then(() => 0) : await this.number();
      for (let left = kind === "f" ? count : 0; left > 0; left--)
        await this.#skip((await this.number()) === 0 ? "n" : "s");
    }
  }
}
