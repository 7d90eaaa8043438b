import { ByteReader } from "../codec/byte-reader.ts";
import { ByteBuilder, MiB } from "../codec/bytes.ts";
import { together } from "../codec/concurrency.ts";
import type { MemoryBudget } from "../codec/memory-budget.ts";
import type { ByteStream } from "../codec/streams.ts";
import type { Body, Bucket, Part, SizedStream } from "./bucket.ts";
import { exactly } from "./objects.ts";

/** The most that is held in memory so that a failed write can be repeated. */
export const PART_SIZE = 16 * MiB;

/** Without a length every part must be held, so they are kept to the least that R2 takes. */
const UNSIZED_PART_SIZE = 5 * MiB;

/**
 * Sends a body as bytes, which can be retried, if the isolate has the memory to spare.
 * Otherwise it is streamed, and has one chance.
 */
export async function sendReplayably<T>(
  body: SizedStream,
  memory: MemoryBudget,
  send: (body: Body) => Promise<T>,
): Promise<T> {
  const held = await hold(body, memory);
  return send(held?.bytes ?? body).finally(held?.release);
}

/** Reads a body into memory that it has reserved. Reads nothing if there is none to be had. */
async function hold(
  body: SizedStream,
  memory: MemoryBudget,
): Promise<{ bytes: Uint8Array; release(): void } | undefined> {
  const release = body.size <= PART_SIZE && memory.reserve(body.size);
  if (!release) return undefined;
  try {
    const bytes = new ByteBuilder(body.size);
    for await (const piece of exactly(body)) bytes.append(piece);
    return { bytes: bytes.view(), release };
  } catch (error) {
    release();
    throw error;
  }
}

/** Writes a stream of any size. If the stream fails, even at its very end, nothing is stored. */
export async function putStream(
  bucket: Bucket,
  key: string,
  { stream, size }: SizedStream,
  memory: MemoryBudget,
): Promise<void> {
  const input = new ByteReader(exactly({ stream, size }), "the body");
  const nextPart = (): SizedStream => {
    const length = Math.min(size - input.position, PART_SIZE);
    return { stream: input.stream(length), size: length };
  };
  try {
    // No part would read an empty body, and so nothing would check it.
    if (size === 0) await input.atEnd();
    if (size <= PART_SIZE) {
      await sendReplayably(nextPart(), memory, (body) => bucket.put(key, body));
      return;
    }
    await inParts(bucket, key, async (putPart) => {
      // A part that is in memory goes on its way while the next one arrives.
      let sending: Promise<unknown> | undefined;
      try {
        while (input.position < size) {
          const part = nextPart();
          const held =
            (await hold(part, memory)) ??
            (await Promise.resolve(sending).then(() => hold(part, memory)));
          const earlier = sending;
          sending = together(
            Promise.resolve(earlier),
            putPart(held?.bytes ?? part).finally(held?.release),
          );
          sending.catch(() => {});
          await (held ? earlier : sending);
        }
      } finally {
        await sending;
      }
    });
  } finally {
    await input.close();
  }
}

/** Like `putStream`, for a stream whose length is known only at its end. */
export async function putUnsizedStream(
  bucket: Bucket,
  key: string,
  stream: ByteStream,
  partSize: number = UNSIZED_PART_SIZE,
): Promise<void> {
  const input = new ByteReader(stream, "the body");
  const part = new ByteBuilder(0, partSize);
  const fillPart = async (): Promise<Uint8Array> => {
    part.clear();
    while (!(await input.atEnd()) && part.length < partSize) {
      part.append(await input.some(partSize - part.length));
    }
    return part.view();
  };
  try {
    await fillPart();
    if (await input.atEnd()) {
      await bucket.put(key, part.view());
      return;
    }
    await inParts(bucket, key, async (putPart) => {
      await putPart(part.view());
      while (!(await input.atEnd())) await putPart(await fillPart());
    });
  } finally {
    await input.close();
  }
}

async function inParts(
  bucket: Bucket,
  key: string,
  write: (putPart: (body: Body) => Promise<unknown>) => Promise<void>,
): Promise<void> {
  // Not awaited, so that the first part is read meanwhile.
  const upload = bucket.createMultipart(key);
  upload.catch(() => {});
  const parts: Part[] = [];
  let count = 0;
  try {
    await write(async (body) => {
      const number = ++count;
      parts[number - 1] = await bucket.putPart(await upload, number, body);
    });
    await bucket.completeMultipart(await upload, parts);
  } catch (error) {
    // If this fails too, the bucket's lifecycle rule drops the parts.
    await upload.then((begun) => bucket.abortMultipart(begun)).catch(() => {});
    throw error;
  }
}
