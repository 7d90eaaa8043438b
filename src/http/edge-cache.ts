import { concat, MiB, randomId } from "../codec/bytes.ts";
import type { ByteStream } from "../codec/streams.ts";
import type { CacheName } from "../contract/values.ts";
import type { NarName } from "../nix/nar-name.ts";
import type { PathHash } from "../nix/store-path.ts";
import type { ChangeListener } from "../store/store.ts";

/** How long another data centre may go on serving what has been deleted. */
const FRESH_SECONDS = 240;

/** A large NAR's bytes never change, so its copy outlives the leave to serve it. */
const COPY_SECONDS = 7 * 24 * 3600;

const MAX_SMALL_BYTES = MiB / 2;
const MAX_COPY_BYTES = 480 * MiB;

/** An invocation has 1,000 Cache API calls. Entries past this many are left to lapse. */
const MAX_PURGES = 400;

const COPY_ID = "Narthex-Copy";

export type WebCache = Pick<Cache, "match" | "put" | "delete">;

/** A small NAR file itself, or the id of a large one's copy. */
export type EdgeNar = { readonly bytes: Uint8Array } | { readonly copy: string };

declare const FixedLengthStream: new (length: number) => TransformStream<Uint8Array, Uint8Array>;

/**
 * This data centre's copies of narinfos and NARs. Routes ask it only after checking the caller,
 * it never records a miss, and its failures count as misses.
 */
export class EdgeCache implements ChangeListener {
  readonly #cache: WebCache;
  readonly #namespace: string;
  readonly #inBackground: (work: Promise<unknown>) => void;
  #purges = 0;

  /** `namespace` differs between deployments, and whenever a signing key changes. */
  constructor(cache: WebCache, namespace: string, inBackground: (work: Promise<unknown>) => void) {
    this.#cache = cache;
    this.#namespace = namespace;
    this.#inBackground = inBackground;
  }

  async narInfo(cache: CacheName, hash: PathHash): Promise<string | undefined> {
    return (await this.#match(this.#url(cache, "narinfo", hash)))?.text();
  }

  keepNarInfo(cache: CacheName, hash: PathHash, text: string, maxSeconds = FRESH_SECONDS): void {
    const seconds = Math.floor(Math.min(maxSeconds, FRESH_SECONDS));
    if (seconds > 0)
      this.#inBackground(this.#put(this.#url(cache, "narinfo", hash), text, seconds));
  }

  /** A NAR file that the bucket had within the last few minutes. */
  async nar(cache: CacheName, name: NarName): Promise<EdgeNar | undefined> {
    const entry = await this.#match(this.#url(cache, "nar", name));
    const bytes = entry && new Uint8Array(await entry.arrayBuffer());
    const copy = entry?.headers.get(COPY_ID);
    return copy ? { copy } : bytes && { bytes };
  }

  /** For a NAR file that the bucket has just been seen to have: renews an older copy, if any. */
  async renewNar(cache: CacheName, name: NarName, size: number): Promise<string | undefined> {
    if (size <= MAX_SMALL_BYTES) return undefined;
    const copy = await (await this.#match(this.#url(cache, "latest-copy", name)))?.text();
    if (copy) this.#inBackground(this.#pointAt(cache, name, copy));
    return copy;
  }

  /** The Cache API applies the range itself. */
  async openCopy(
    cache: CacheName,
    id: string,
    range: string | null,
  ): Promise<Response | undefined> {
    const copy = await this.#match(this.#url(cache, "copy", id), range ? { Range: range } : {});
    if (copy?.ok) return copy;
    await copy?.body?.cancel();
    return undefined;
  }

  /** Passes a whole NAR file on, and keeps it here. */
  keepNar(cache: CacheName, name: NarName, source: ByteStream, size: number): ByteStream {
    if (size <= MAX_SMALL_BYTES) return this.#keepSmall(this.#url(cache, "nar", name), source);
    return size <= MAX_COPY_BYTES ? this.#keepLarge(cache, name, source, size) : source;
  }

  pathChanged(cache: CacheName, hash: PathHash): Promise<void> {
    return this.#purge(this.#url(cache, "narinfo", hash));
  }

  narChanged(cache: CacheName, name: NarName): Promise<void> {
    return this.#purge(this.#url(cache, "nar", name));
  }

  async *#keepSmall(url: string, source: ByteStream): ByteStream {
    const pieces: Uint8Array[] = [];
    for await (const piece of source) pieces.push(piece);
    const bytes = concat(pieces);
    this.#inBackground(this.#put(url, bytes as BodyInit, FRESH_SECONDS));
    yield bytes;
  }

  /**
   * A download that breaks off can leave its first part in the cache, as if that were the whole.
   * So each copy has a name of its own, and nothing points at it until it is complete.
   */
  async *#keepLarge(cache: CacheName, name: NarName, source: ByteStream, size: number): ByteStream {
    const id = randomId();
    // Not `tee`, which would buffer without bound for the slower side.
    const { readable, writable } = new FixedLengthStream(size);
    const copy = writable.getWriter();
    let written = 0;
    let writing: Promise<void> | undefined;
    const store = async (): Promise<void> => {
      await this.#put(this.#url(cache, "copy", id), readable, COPY_SECONDS).catch(() => {});
      // Where the Cache API has no effect, `put` returns without having read anything.
      if (!readable.locked) return readable.cancel();
      await copy.closed;
      await this.#put(this.#url(cache, "latest-copy", name), id, COPY_SECONDS);
      await this.#pointAt(cache, name, id);
    };
    this.#inBackground(store().catch(() => {}));
    try {
      for await (const piece of source) {
        // The cache takes one piece while the client takes the same, and the bucket sends the next.
        await writing;
        writing = copy.write(piece).catch(() => {});
        written += piece.length;
        // Now, because the client may hang up as soon as it has the last byte.
        if (written === size) writing = copy.close().catch(() => {});
        yield piece;
      }
    } finally {
      if (written < size) await copy.abort(new Error("the download broke off")).catch(() => {});
    }
  }

  #pointAt(cache: CacheName, name: NarName, id: string): Promise<void> {
    return this.#put(this.#url(cache, "nar", name), id, FRESH_SECONDS, { [COPY_ID]: id });
  }

  #url(cache: CacheName, kind: string, name: string): string {
    return `https://narthex.invalid/${this.#namespace}/${cache}/${kind}/${name}`;
  }

  #match(url: string, headers: HeadersInit = {}): Promise<Response | undefined> {
    return this.#cache.match(new Request(url, { headers })).catch(() => undefined);
  }

  #put(
    url: string,
    body: BodyInit,
    seconds: number,
    more: Record<string, string> = {},
  ): Promise<void> {
    const headers = { ...more, "Cache-Control": `max-age=${seconds}` };
    return this.#cache.put(url, new Response(body, { headers }));
  }

  async #purge(url: string): Promise<void> {
    if (this.#purges++ < MAX_PURGES) await this.#cache.delete(url).catch(() => {});
  }
}
