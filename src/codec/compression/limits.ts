import { NarthexError } from "../../errors.ts";
import { KiB, MiB } from "../bytes.ts";

/** The most history that a stream may ask its decoder to keep: an isolate has 128 MB in all. */
export const MAX_WINDOW_BYTES: number = 32 * MiB;

/** How much a codec produces before it waits for its consumer. */
export const PIECE_SIZE: number = 128 * KiB;

/** The window to decode with. It need not exceed the most that the stream may decode to. */
export function chooseWindow(codec: string, asked: number, maxBytes: number): number {
  const size = Math.min(asked, PIECE_SIZE * Math.max(Math.ceil(maxBytes / PIECE_SIZE), 1));
  if (size <= MAX_WINDOW_BYTES) return size;
  throw new NarthexError(
    "too-large",
    `the ${codec} stream needs a window of ${Math.ceil(size / MiB)} MiB, and the limit is ` +
      `${MAX_WINDOW_BYTES / MiB} MiB; use a lower compression level`,
  );
}

export function unsupported(feature: string): NarthexError {
  return new NarthexError("unsupported", `${feature} is not supported`);
}
