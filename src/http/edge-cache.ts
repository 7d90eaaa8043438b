import { concat, MiB, randomId, utf8 } from "../codec/bytes.ts";
import type { ByteStream } from "../codec/streams.ts";
import { crc32 } from "../codec/zstd-frame.ts";
import { EDGE_HEADER } from "../contract/status.ts";
import type { CacheId } from "../contract/values.ts";
import type { NarName } from "../nix/nar-name.ts";
import type { PathHash } from "../nix/store-path.ts";
import type { CacheSettings } from "../store/settings.ts";
import { signersOf } from "../store/settings.ts";
import type { ChangeListener } from "../store/store.ts";
import { CopyWriter, EDGE_PATIENCE, inTime } from "./edge-patience.ts";

/** How long another data centre may go on serving what has been deleted. */
const FRESH_SECONDS = 240;

/** A large NAR's bytes never change, so its copy outlives the leave to serve it. */
const COPY_SECONDS = 7 * 24 * 3600;

const MAX_SMALL_BYTES = MiB / 2;
const MAX_COPY_BYTES = 480 * MiB;

/** An invocation has 1,000 Cache API calls. Entries past this many are left to lapse. */
const MAX_PURGES = 400;

const COPY_ID = "Narthex-Copy";
const SIGNERS = "Narthex-Signers";

/** Tells the self-test, and anyone who wonders, that an answer did not need the bucket. */
export function fromEdge(response: Response): Response {
  response.headers.set(EDGE_HEADER, "hit");
  return response;
}

export type WebCache = Pick<Cache, "match" | "put" | "delete">;

/** A small NAR file itself, or the id of a large one's copy. */
export type EdgeNar = { readonly bytes: Uint8Array } | { readonly copy: string };

export interface EdgePlace {
  /**
   * The Worker's own, since Cloudflare keeps entries by zone. Copies are kept under the first, and
   * purged under all. With none, the cache is not used.
   */
  readonly origins: readonly string[];
  /** Differs between buckets. */
  readonly namespace: string;
}

declare const FixedLengthStream: new (length: number) => TransformStream<Uint8Array, Uint8Array>;

/**
 * This data centre's copies of narinfos and NARs. Routes ask it only after checking the caller,
 * it never records a miss, and its failures and delays count as misses.
 */
export class EdgeCache implements ChangeListener {
  readonly #cache: WebCache;
  readonly #place: EdgePlace;
  readonly #inBackground: (work: Promise<unknown>) => void;
  #purges = 0;

  constructor(cache: WebCache, place: EdgePlace, inBackground: (work: Promise<unknown>) => void) {
    this.#cache = cache;
    this.#place = place;
    this.#inBackground = inBackground;
  }

  /** One that was signed with other keys counts as missing. */
  async narInfo(cache: CacheSettings, hash: PathHash): Promise<string | undefined> {
    const entry = await this.#match(this.#key(cache.id, "narinfo", hash));
    const text = await entry?.text();
    return entry?.headers.get(SIGNERS) === stampOf(cache) ? text : undefined;
  }

  keepNarInfo(
    cache: CacheSettings,
    hash: PathHash,
    text: string,
    maxSeconds = FRESH_SECONDS,
  ): void {
    const seconds = Math.floor(Math.min(maxSeconds, FRESH_SECONDS));
    const key = this.#key(cache.id, "narinfo", hash);
    if (seconds > 0)
      this.#inBackground(this.#put(key, text, seconds, { [SIGNERS]: stampOf(cache) }));
  }

  /** A NAR file that the bucket had within the last few minutes. */
  async nar(cache: CacheId, name: NarName): Promise<EdgeNar | undefined> {
    const entry = await this.#match(this.#key(cache, "nar", name));
    const bytes = entry && new Uint8Array(await entry.arrayBuffer());
    const copy = entry?.headers.get(COPY_ID);
    return copy ? { copy } : bytes && { bytes };
  }

  /** For a NAR file that the bucket has just been seen to have: renews an older copy, if any. */
  async renewNar(cache: CacheId, name: NarName, size: number): Promise<string | undefined> {
    if (size <= MAX_SMALL_BYTES) return undefined;
    const copy = await (await this.#match(this.#key(cache, "latest-copy", name)))?.text();
    if (copy) this.#inBackground(this.#pointAt(cache, name, copy));
    return copy;
  }

  /** The Cache API applies the range itself. */
  async openCopy(cache: CacheId, id: string, range: string | null): Promise<Response | undefined> {
    const copy = await this.#match(this.#key(cache, "copy", id), range ? { Range: range } : {});
    if (copy?.ok) return copy;
    await copy?.body?.cancel();
    return undefined;
  }

  /** Passes a whole NAR file on, and keeps it here. */
  keepNar(cache: CacheId, name: NarName, source: ByteStream, size: number): ByteStream {
    if (size <= MAX_SMALL_BYTES) return this.#keepSmall(this.#key(cache, "nar", name), source);
    return size <= MAX_COPY_BYTES ? this.#keepLarge(cache, name, source, size) : source;
  }

  pathChanged(cache: CacheId, hash: PathHash): Promise<void> {
    return this.#purge(this.#key(cache, "narinfo", hash));
  }

  narChanged(cache: CacheId, name: NarName): Promise<void> {
    return this.#purge(this.#key(cache, "nar", name));
  }

  async *#keepSmall(key: string, source: ByteStream): ByteStream {
    const pieces: Uint8Array[] = [];
    for await (const piece of source) pieces.push(piece);
    const bytes = concat(pieces);
    this.#inBackground(this.#put(key, bytes as BodyInit, FRESH_SECONDS));
    yield bytes;
  }

  /**
   * A download that breaks off can leave its first part in the cache, as if that were the whole.
   * So each copy has a name of its own, and nothing points at it until it is complete.
   */
  async *#keepLarge(cache: CacheId, name: NarName, source: ByteStream, size: number): ByteStream {
    const id = randomId();
    // Not `tee`, which would buffer without bound for the slower side.
    const { readable, writable } = new FixedLengthStream(size);
    const writer = writable.getWriter();
    const copy = new CopyWriter(writer, size);
    const store = async (): Promise<void> => {
      await this.#put(this.#key(cache, "copy", id), readable, COPY_SECONDS).catch(() => {});
      // Where the Cache API has no effect, `put` returns without having read anything.
      if (!readable.locked) return readable.cancel();
      await writer.closed;
      await this.#put(this.#key(cache, "latest-copy", name), id, COPY_SECONDS);
      await this.#pointAt(cache, name, id);
    };
    this.#inBackground(store().catch(() => {}));
    try {
      for await (const piece of source) {
        await copy.write(piece);
        yield piece;
      }
    } finally {
      copy.abandon();
    }
  }

  #pointAt(cache: CacheId, name: NarName, id: string): Promise<void> {
    return this.#put(this.#key(cache, "nar", name), id, FRESH_SECONDS, { [COPY_ID]: id });
  }

  #key(cache: CacheId, kind: string, name: string): string {
    return `/-/edge/${this.#place.namespace}/${cache}/${kind}/${name}`;
  }

  async #match(key: string, headers: HeadersInit = {}): Promise<Response | undefined> {
    const [origin] = this.#place.origins;
    if (!origin) return undefined;
    return inTime(this.#cache.match(new Request(origin + key, { headers })), EDGE_PATIENCE);
  }

  async #put(
    key: string,
    body: BodyInit,
    seconds: number,
    more: Record<string, string> = {},
  ): Promise<void> {
    const [origin] = this.#place.origins;
    const headers = { ...more, "Cache-Control": `max-age=${seconds}` };
    if (origin) await this.#cache.put(origin + key, new Response(body, { headers }));
  }

  async #purge(key: string): Promise<void> {
    for (const origin of this.#place.origins) {
      if (this.#purges++ >= MAX_PURGES) return;
      const answer = await inTime(this.#cache.delete(origin + key), EDGE_PATIENCE);
      // A cache that fails or stalls is not waited for again and again.
      if (answer === undefined) this.#purges = MAX_PURGES;
    }
  }
}

function stampOf(cache: CacheSettings): string {
  return String(crc32(utf8(signersOf(cache))));
}
