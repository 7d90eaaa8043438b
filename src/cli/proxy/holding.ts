import { open, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { MiB, randomId } from "../../codec/bytes.ts";
import { toArray } from "../../codec/concurrency.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { PRIVATE_MODE } from "../files.ts";

/** Nix asks for sixteen NARs at once. A larger one waits in a file. */
const MAX_IN_MEMORY = 8 * MiB;

/** The same bytes, but none of them before the source has ended well. */
export async function* heldToItsEnd(source: ByteStream, size: number): ByteStream {
  if (size <= MAX_IN_MEMORY) return yield* await toArray(source);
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
