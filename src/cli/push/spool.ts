import { type FileHandle, open, unlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Upload } from "../../client/uploads.ts";
import { randomId } from "../../codec/bytes.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { type Hash, Hasher } from "../../nix/hash.ts";
import { PRIVATE_MODE } from "../files.ts";

export interface Spooled extends Upload {
  readonly hash: Hash;
}

/** Writes a stream to disk, since an upload is named by its hash and may be retried. */
export async function withSpooled<T>(
  source: ByteStream,
  use: (file: Spooled) => Promise<T>,
): Promise<T> {
  const name = join(tmpdir(), `narthex-${randomId()}`);
  const file = await open(name, "wx+", PRIVATE_MODE);
  try {
    // Without a name, it goes even if this process is killed.
    await unlink(name);
    const hasher = new Hasher();
    for await (const piece of source) {
      hasher.update(piece);
      await file.appendFile(piece);
    }
    const { size } = hasher;
    return await use({ size, hash: hasher.finish(), read: (...range) => read(file, ...range) });
  } finally {
    await file.close();
  }
}

async function read(file: FileHandle, offset: number, length: number): Promise<Uint8Array> {
  const { buffer, bytesRead } = await file.read(new Uint8Array(length), 0, length, offset);
  return buffer.subarray(0, bytesRead);
}
