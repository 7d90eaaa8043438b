import type { Bucket, StoredObject } from "../../bucket/bucket.ts";
import { ByteReader } from "../../codec/byte-reader.ts";
import { EMPTY, MiB } from "../../codec/bytes.ts";
import { drain } from "../../codec/streams.ts";
import { crc32 } from "../../codec/zstd-frame.ts";
import { damaged, hasCode, NarthexError } from "../../errors.ts";
import type { Extent, Packs, Piece, Storage } from "../documents/storage.ts";
import { isPacked, PACKS_PREFIX, packsOf } from "../documents/storage.ts";
import type { Store } from "../store.ts";

/** A stored frame: a range of an object, or bytes that came with the recipe. */
export type FramePlace = { readonly storedSize: number; readonly crc32: number | undefined } & (
  | { readonly key: string; readonly offset: number }
  | { readonly bytes: Uint8Array }
);

type InObject = Extract<FramePlace, { key: string }>;

/** Reading past this much that nobody wants is quicker than another call. */
const MAX_GAP = MiB;

/** Bounds the open bodies: those that a later frame will read on from, and those opened ahead. */
const MAX_INTERLEAVED = 6;
const OPENED_AHEAD = 10;

const MAX_RESUMPTIONS = 3;

export function placeOfExtent(own: Packs, { pack = own.pack, ...extent }: Extent): FramePlace {
  const { offset, storedSize } = extent;
  return pack
    ? { ...extent, key: PACKS_PREFIX + pack }
    : { ...extent, bytes: (own.inline ?? EMPTY).subarray(offset, offset + storedSize) };
}

/** Nothing for a piece that the recipe's base has. */
export function placeOfPiece(store: Store, storage: Storage, piece: Piece): FramePlace | undefined {
  if (isPacked(piece)) return piece.stored && placeOfExtent(packsOf(storage), piece.stored);
  if ("frame" in piece) {
    return { bytes: piece.frame, storedSize: piece.frame.length, crc32: crc32(piece.frame) };
  }
  return { ...piece, key: store.castore.chunks.keyOf(piece.digest), offset: 0 };
}

/**
 * The frames in the order given, each checked. Those that follow each other in an object cost one
 * call together. Objects are opened ahead but read only in their turn, so a download holds one
 * frame in memory however slow its reader is.
 */
export async function* readFrames(
  bucket: Bucket,
  places: readonly FramePlace[],
): AsyncGenerator<Uint8Array> {
  const spanOf = planSpans(bucket, places);
  const spans = [...new Set(spanOf.values())];
  let begun = 0;
  try {
    for (const [index, place] of places.entries()) {
      const span = spanOf.get(index);
      if (span && span === spans[begun]) {
        for (const ahead of spans.slice(begun, ++begun + OPENED_AHEAD)) ahead.open();
      }
      const frame = "bytes" in place ? place.bytes : await span?.read(place);
      if (!frame || (place.crc32 !== undefined && crc32(frame) !== place.crc32)) {
        throw damaged(`${"key" in place ? place.key : "a recipe's own pack"} is corrupt`);
      }
      yield frame;
    }
  } finally {
    await Promise.allSettled(spans.map((span) => span.close()));
  }
}

/** The span of each place that is in an object, by the place's index. */
function planSpans(bucket: Bucket, places: readonly FramePlace[]): Map<number, Span> {
  const spanOf = new Map<number, Span>();
  let recent: Span[] = [];
  for (const [index, place] of places.entries()) {
    if ("bytes" in place) continue;
    const span = recent.find((each) => each.extendTo(place)) ?? new Span(bucket, place);
    recent = [span, ...recent.filter((each) => each !== span)].slice(0, MAX_INTERLEAVED);
    spanOf.set(index, span);
  }
  return spanOf;
}

/** One range of an object, read forwards. */
class Span {
  readonly #bucket: Bucket;
  readonly #key: string;
  #start: number;
  #end: number;
  /** Where each frame and gap ends. */
  readonly #cuts: number[];
  #object: Promise<StoredObject | undefined> | undefined;
  #input: ByteReader | undefined;

  constructor(bucket: Bucket, { key, offset, storedSize }: InObject) {
    this.#bucket = bucket;
    this.#key = key;
    this.#start = offset;
    this.#end = offset + storedSize;
    this.#cuts = [this.#end];
  }

  extendTo({ key, offset, storedSize }: InObject): boolean {
    if (key !== this.#key || offset < this.#end || offset > this.#end + MAX_GAP) return false;
    if (offset > this.#end) this.#cuts.push(offset);
    this.#end = offset + storedSize;
    this.#cuts.push(this.#end);
    return true;
  }

  open(): void {
    if (this.#object) return;
    this.#object = this.#bucket.get(this.#key, {
      offset: this.#start,
      length: this.#end - this.#start,
    });
    // Its failure is reported in its turn.
    this.#object.catch(() => {});
  }

  /** A body that waits on a slow client may break off, and is then opened again. */
  async read(place: InObject): Promise<Uint8Array> {
    for (let attempt = 0; ; attempt++) {
      const input = await this.#reader(place);
      try {
        await drain(input.stream(place.offset - this.#start - input.position));
        const frame = await input.exactly(place.storedSize);
        if (place.offset + place.storedSize === this.#end) await this.close();
        return frame;
      } catch (cause) {
        if (attempt === MAX_RESUMPTIONS || !hasCode(cause, "unavailable", "invalid")) {
          throw new NarthexError("unavailable", `${this.#key} keeps breaking off`, { cause });
        }
        await this.close();
        this.#start = place.offset;
      }
    }
  }

  async close(): Promise<void> {
    const [object, input] = [this.#object, this.#input];
    [this.#object, this.#input] = [undefined, undefined];
    await (input ? input.close() : object?.then((opened) => opened?.discard()))?.catch(() => {});
  }

  async #reader({ offset, storedSize }: InObject): Promise<ByteReader> {
    this.open();
    const object = await this.#object?.catch((cause) => {
      throw hasCode(cause, "range-not-satisfiable") ? damaged(`${this.#key} is cut short`) : cause;
    });
    if (!object) throw damaged(`${this.#key} is missing`);
    if (object.size < offset + storedSize) throw damaged(`${this.#key} is cut short`);
    this.#input ??= new ByteReader(object.stream(this.#sizes()), this.#key);
    return this.#input;
  }

  #sizes(): number[] {
    const cuts = this.#cuts.filter((cut) => cut > this.#start);
    return cuts.map((cut, index) => cut - (cuts[index - 1] ?? this.#start));
  }
}
