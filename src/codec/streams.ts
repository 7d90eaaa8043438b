import { NarthexError } from "../errors.ts";
import { ByteBuilder, concat, KiB } from "./bytes.ts";

/** Bytes in pieces of any size. A producer never changes a piece after yielding it. */
export type ByteStream = AsyncIterable<Uint8Array>;

export interface ByteRange {
  readonly offset: number;
  readonly length: number;
}

/** A default reader on workerd yields a few KiB at a time, which costs more than the work done. */
const READ_SIZE = 128 * KiB;

export async function* streamOf(...pieces: Uint8Array[]): ByteStream {
  yield* pieces;
}

export function streamOfRange(bytes: Uint8Array, range?: ByteRange): ByteStream {
  return streamOf(range ? bytes.subarray(range.offset, range.offset + range.length) : bytes);
}

/**
 * Reads a Web stream. If the consumer stops early it is cancelled, or left for another reader. Where
 * it can, it cuts the first pieces to `sizes`, which saves the consumer a copy.
 */
export async function* fromWebStream(
  stream: ReadableStream<Uint8Array>,
  {
    keepOpen = false,
    sizes = [],
  }: { keepOpen?: boolean; sizes?: readonly number[] | undefined } = {},
): ByteStream {
  const reader = openReader(stream);
  try {
    for (let index = 0; ; index++) {
      const { value, done } = await reader.read(sizes[index] ?? READ_SIZE);
      if (value?.length) yield value;
      if (done) return;
    }
  } finally {
    if (keepOpen) reader.releaseLock();
    else await reader.cancel().catch(() => {});
  }
}

interface PieceReader {
  read(size: number): Promise<{ value?: Uint8Array | undefined; done: boolean }>;
  cancel(): Promise<void>;
  releaseLock(): void;
}

interface WorkerdReader extends ReadableStreamBYOBReader {
  readAtLeast(minimum: number, view: Uint8Array): ReturnType<PieceReader["read"]>;
}

function openReader(stream: ReadableStream<Uint8Array>): PieceReader {
  if (!("readAtLeast" in ReadableStreamBYOBReader.prototype)) return stream.getReader();
  try {
    const reader = stream.getReader({ mode: "byob" }) as WorkerdReader;
    return {
      read: (size) => reader.readAtLeast(size, new Uint8Array(size)),
      cancel: () => reader.cancel(),
      releaseLock: () => reader.releaseLock(),
    };
  } catch {
    // Only byte streams have a BYOB reader, and nothing tells them apart but trying.
    return stream.getReader();
  }
}

/** A Web stream that pulls from the source only as fast as it is read. */
export function toWebStream(source: ByteStream): ReadableStream<Uint8Array> {
  const iterator = source[Symbol.asyncIterator]();
  return new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        const next = await iterator.next();
        if (next.done) controller.close();
        else controller.enqueue(next.value);
      },
      async cancel() {
        await iterator.return?.();
      },
    },
    { highWaterMark: 0 },
  );
}

declare const FixedLengthStream:
  | (new (
      length: number,
    ) => TransformStream<Uint8Array, Uint8Array>)
  | undefined;

/** workerd sends a Content-Length, and R2 accepts a stream, only if it is made this way. */
export function toSizedWebStream(source: ByteStream, size: number): ReadableStream<Uint8Array> {
  const stream = toWebStream(source);
  return typeof FixedLengthStream === "undefined"
    ? stream
    : stream.pipeThrough(new FixedLengthStream(size));
}

/** Waits for the first piece, so that a stream that fails at once fails here. */
export async function primed(source: ByteStream): Promise<ByteStream> {
  const iterator = source[Symbol.asyncIterator]();
  const ready = [await iterator.next()];
  const resumed: AsyncIterator<Uint8Array> = {
    next: async () => ready.pop() ?? iterator.next(),
    return: async () => (await iterator.return?.()) ?? { done: true, value: undefined },
  };
  return { [Symbol.asyncIterator]: () => resumed };
}

/** Passes the source on, and throws before it would pass more than `maxBytes`. */
export async function* limit(source: ByteStream, maxBytes: number, what: string): ByteStream {
  let total = 0;
  for await (const piece of source) {
    total += piece.length;
    if (total > maxBytes) {
      throw new NarthexError("too-large", `${what} is larger than ${maxBytes} bytes`);
    }
    yield piece;
  }
}

export async function collect(
  source: ByteStream,
  maxBytes: number,
  what = "the content",
): Promise<Uint8Array> {
  const pieces: Uint8Array[] = [];
  for await (const piece of limit(source, maxBytes, what)) pieces.push(piece);
  return concat(pieces);
}

export async function drain(source: AsyncIterable<unknown>): Promise<void> {
  for await (const _ of source);
}

export async function* tap(source: ByteStream, observe: (piece: Uint8Array) => void): ByteStream {
  for await (const piece of source) {
    observe(piece);
    yield piece;
  }
}

/** Holds the last piece back until `check` has passed, so that a bad stream never looks whole. */
export async function* checkAtEnd(source: ByteStream, check: () => void): ByteStream {
  let held: Uint8Array | undefined;
  for await (const piece of source) {
    if (piece.length === 0) continue;
    if (held) yield held;
    held = piece;
  }
  check();
  if (held) yield held;
}

/** Joins small pieces, so that each write to a socket or compressor is worth its overhead. */
export async function* coalesce(source: ByteStream, size: number = READ_SIZE): ByteStream {
  const pending = new ByteBuilder();
  for await (const piece of source) {
    if (pending.length === 0 && piece.length >= size) {
      yield piece;
      continue;
    }
    pending.append(piece);
    if (pending.length >= size) yield pending.take();
  }
  if (pending.length > 0) yield pending.take();
}

/** Reads the source as far as the range's end, and yields the part inside it. */
export async function* slice(source: ByteStream, range: ByteRange): ByteStream {
  const end = range.offset + range.length;
  let position = 0;
  for await (const piece of source) {
    const part = piece.subarray(Math.max(range.offset - position, 0), end - position);
    if (part.length > 0) yield part;
    position += piece.length;
    if (position >= end) return;
  }
}

/** The items of a sequence that a range touches, each with the part of it that is wanted. */
export function* overlapping<T>(
  items: Iterable<T>,
  sizeOf: (item: T) => number,
  range: ByteRange,
): Generator<{ item: T; start: number; end: number }> {
  let position = 0;
  for (const item of items) {
    const start = Math.max(range.offset - position, 0);
    const end = Math.min(range.offset + range.length - position, sizeOf(item));
    if (start < end) yield { item, start, end };
    position += sizeOf(item);
  }
}
