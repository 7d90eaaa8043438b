import { ByteReader } from "../codec/byte-reader.ts";
import { concat, EMPTY, equalBytes, KiB, MiB, utf8, viewOf } from "../codec/bytes.ts";
import { sumOf } from "../codec/quantities.ts";
import type { ByteRange, ByteStream } from "../codec/streams.ts";
import { checkAtEnd, limit, tap } from "../codec/streams.ts";
import { invalid } from "../errors.ts";
import type { Hash } from "../nix/hash.ts";
import { equalHashes, Hasher, makeHash } from "../nix/hash.ts";
import { wireNumber } from "../nix/wire.ts";
import { decodeDelta } from "./coder.ts";

// A patch makes one NAR from another. docs/patches.md has the format.

const MAGIC = utf8("narthex-patch-1\n");
const NAR_ID_SIZE = 40;
const STEP_SIZE = 9;
const RANGE_SIZE = 12;

/** These bound a reader's memory. */
export const MAX_FRAME_OUTPUT = 4 * MiB;
export const MAX_DICTIONARY_SIZE = 8 * MiB;
const MAX_FRAME_SIZE = MAX_FRAME_OUTPUT + 64 * KiB;
/** A long copy is read so much at a time. */
const COPIED_AT_ONCE = MiB;

export interface NarId {
  readonly narHash: Hash;
  readonly narSize: number;
}

/** The next `size` bytes of the target. */
export interface PatchStep {
  readonly size: number;
  /** A zstd frame, whose dictionary is the ranges end to end. Without one, the ranges are the bytes. */
  readonly frame?: Uint8Array | undefined;
  readonly ranges: readonly ByteRange[];
}

/** A NAR that can be read anywhere. `read` is never asked for anything beyond `narSize`. */
export interface PatchBase extends NarId {
  read(range: ByteRange): Uint8Array;
}

export async function* writePatch(
  target: NarId,
  base: NarId,
  steps: AsyncIterable<PatchStep> | Iterable<PatchStep>,
): ByteStream {
  yield concat([MAGIC, bytesOf(target), bytesOf(base)]);
  for await (const { size, frame = EMPTY, ranges } of steps) {
    const head = new Uint8Array(STEP_SIZE + RANGE_SIZE * ranges.length);
    const view = viewOf(head);
    view.setUint32(0, size, true);
    view.setUint32(4, frame.length, true);
    view.setUint8(8, ranges.length);
    for (const [index, { offset, length }] of ranges.entries()) {
      view.setBigUint64(STEP_SIZE + RANGE_SIZE * index, BigInt(offset), true);
      view.setUint32(STEP_SIZE + RANGE_SIZE * index + 8, length, true);
    }
    yield concat([head, frame]);
  }
}

function bytesOf({ narHash, narSize }: NarId): Uint8Array {
  return concat([narHash.digest, wireNumber(narSize)]);
}

/**
 * The target's NAR. Whatever the patch holds, it yields no more than the target's size, and fails
 * before its last piece unless it has the target's hash. `openBase` gives the base that it names.
 */
export function applyPatch(
  patch: ByteStream,
  target: NarId,
  openBase: (narHash: Hash) => Promise<PatchBase>,
): ByteStream {
  async function* pieces(): ByteStream {
    const input = new ByteReader(patch, "the patch");
    try {
      const expect = async (bytes: Uint8Array, problem: string): Promise<void> => {
        if (!equalBytes(await input.exactly(bytes.length), bytes)) throw invalid(problem);
      };
      await expect(MAGIC, "this is not a patch of a known version");
      await expect(bytesOf(target), "the patch makes another NAR");
      const named = await input.exactly(NAR_ID_SIZE);
      const base = await openBase(makeHash("sha256", named.slice(0, 32)));
      if (!equalBytes(named, bytesOf(base))) throw invalid("the patch is for another base");
      for (let left = target.narSize; left > 0; ) {
        const step = await readStep(input, left, base.narSize);
        yield* perform(step, base);
        left -= step.size;
      }
      if (!(await input.atEnd())) throw invalid("the patch goes on after its NAR has ended");
    } finally {
      await input.close();
    }
  }
  return checkedNar(pieces(), target);
}

async function readStep(input: ByteReader, left: number, baseSize: number): Promise<PatchStep> {
  const head = viewOf(await input.exactly(STEP_SIZE));
  const [size, frameSize, count] = [
    head.getUint32(0, true),
    head.getUint32(4, true),
    head.getUint8(8),
  ];
  if (size === 0 || size > left) throw invalid("a step of the patch does not fit in the NAR");
  const listed = viewOf(await input.exactly(RANGE_SIZE * count));
  const ranges = Array.from({ length: count }, (_, index) => ({
    offset: Number(listed.getBigUint64(RANGE_SIZE * index, true)),
    length: listed.getUint32(RANGE_SIZE * index + 8, true),
  }));
  if (ranges.some(({ offset, length }) => offset + length > baseSize))
    throw invalid("the patch reads beyond its base");
  const read = sumOf(ranges, ({ length }) => length);
  if (frameSize === 0) {
    if (read !== size) throw invalid("a copy in the patch has the wrong size");
    return { size, ranges };
  }
  if (size > MAX_FRAME_OUTPUT || frameSize > MAX_FRAME_SIZE || read > MAX_DICTIONARY_SIZE)
    throw invalid("a frame of the patch is too large");
  return { size, ranges, frame: await input.exactly(frameSize) };
}

function* perform({ size, frame, ranges }: PatchStep, base: PatchBase): Generator<Uint8Array> {
  if (frame) {
    const plain = decodeDelta(
      frame,
      ranges.map((range) => base.read(range)),
      size,
    );
    if (plain.length !== size) throw invalid("a frame of the patch has the wrong size");
    return yield plain;
  }
  for (const { offset, length } of ranges) {
    for (let done = 0; done < length; done += COPIED_AT_ONCE)
      yield base.read({ offset: offset + done, length: Math.min(length - done, COPIED_AT_ONCE) });
  }
}

/** Passes a NAR on, and fails before its last piece unless it is the one that is meant. */
export function checkedNar(nar: ByteStream, { narHash, narSize }: NarId): ByteStream {
  const hasher = new Hasher();
  const hashed = tap(limit(nar, narSize, "the NAR"), (piece) => hasher.update(piece));
  return checkAtEnd(hashed, () => {
    if (!equalHashes(hasher.finish(), narHash)) throw invalid("the NAR does not have its NarHash");
  });
}
