import { open, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { MiB, randomId } from "../../codec/bytes.ts";
import { systemClock } from "../../codec/clock.ts";
import { toArray } from "../../codec/concurrency.ts";
import { MemoryBudget } from "../../codec/memory-budget.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { PRIVATE_MODE } from "../files.ts";

/** For all the NARs that Nix is asking for. One that does not fit waits in a file. */
const memory = new MemoryBudget(128 * MiB, systemClock);

/** The same bytes, but none of them before the source has ended well. */
export async function* heldToItsEnd(source: ByteStream, size: number): ByteStream {
  const release = memory.reserve(size);
  if (!release) return yield* heldInFile(source);
  try {
    yield* await toArray(source);
  } finally {
    release();
  }
}

async function* heldInFile(source: ByteStream): ByteStream {
  const name = join(tmpdir(), `narthex-${randomId()}`);
  const file = await open(name, "wx+", PRIVATE_MODE);
  try {
    // Without a name, it goes however the proxy ends.
    await rm(name);
    for await (const piece of source) await file.appendFile(piece);
    yield* file.createReadStream({ start: 0, highWaterMark: MiB, autoClose: false });
  } finally {
    await file.close();
  }
}
