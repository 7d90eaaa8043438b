import type { IncomingMessage, ServerResponse } from "node:http";
import { SECOND } from "../../codec/clock.ts";
import { storeInZstd } from "../../codec/compression/zstd.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { hasCode, invalid, messageOf, NarthexError, notFound } from "../../errors.ts";
import { formatCacheInfo } from "../../nix/cache-info.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import { formatNarInfo } from "../../nix/narinfo.ts";
import { toNix32 } from "../../nix/nix32.ts";
import type { StoreDir } from "../../nix/store-path.ts";
import { hashPart, isPathHash } from "../../nix/store-path.ts";
import type { Provenance } from "../pull/fetcher.ts";
import { unpacked } from "../pull/fetcher.ts";
import { ownFileOf } from "../pull/narinfos.ts";
import { isSmall } from "../pull/prefetcher.ts";
import { PROXY_HEADER } from "./address.ts";
import { heldToItsEnd } from "./holding.ts";
import type { Answer } from "./session.ts";
import type { Sessions } from "./sessions.ts";

// Nix gives up on a whole command at a substituter's error, and goes on to the next at a miss. So
// whatever goes wrong here is logged, and answered as a miss.

/** After a failure the cache is left alone for so long, so that Nix does not wait for it at each path. */
const REST = 5 * SECOND;
const INFO_PATIENCE = 3 * SECOND;
/** For when the cache cannot say its own. Nix remembers it for a week, so it must be in front. */
const FIRST_PRIORITY = 1;

interface Backing {
  readonly sessions: Sessions;
  readonly storeDir: StoreDir;
  priority(signal: AbortSignal): Promise<number | undefined>;
  warn(text: string): void;
}

/** Answers Nix as a binary cache would, with plain NARs. */
export class Substituter {
  readonly #backing: Backing;
  #restsUntil = 0;

  constructor(backing: Backing) {
    this.#backing = backing;
  }

  async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const refusal = refusalOf(request);
    if (refusal) return void response.writeHead(refusal[0]).end(`${refusal[1]}\n`);
    try {
      await this.#route(request.url ?? "", request.method === "HEAD", response);
    } catch (error) {
      if (!response.destroyed) this.#backing.warn(`${request.url}: ${messageOf(error)}`);
      if (
        !response.headersSent &&
        hasCode(error, "unavailable", "unauthenticated", "forbidden", "misconfigured")
      )
        this.#restsUntil = Date.now() + REST;
    }
    if (!response.headersSent) response.writeHead(404).end();
    else if (!response.writableEnded) response.destroy();
  }

  async #route(url: string, isHead: boolean, response: ServerResponse): Promise<void> {
    const { sessions, storeDir } = this.#backing;
    if (url === "/nix-cache-info") {
      // For `doctor`. A fault is told by its code alone, since anyone on the machine may ask.
      let fault: string | undefined;
      const note = (error: unknown): undefined => {
        fault ??= error instanceof NarthexError ? error.code : "unavailable";
      };
      const [theirs, cache] = await Promise.all([
        this.#backing.priority(AbortSignal.timeout(INFO_PATIENCE)).catch(note),
        sessions.use(async ({ client }) => client.url).catch(note),
      ]);
      const priority = theirs === undefined ? FIRST_PRIORITY : Math.max(theirs - 1, 0);
      return void response
        .writeHead(200, { [PROXY_HEADER]: JSON.stringify({ cache, fault }) })
        .end(formatCacheInfo({ storeDir, wantMassQuery: true, priority }));
    }
    if (Date.now() < this.#restsUntil) return;

    const [, hash = ""] = /^\/(\w+)\.narinfo$/.exec(url) ?? [];
    if (isPathHash(hash)) {
      const answer = await sessions.use((session) => session.narInfo(hash), { wantsFresh: true });
      if (answer) response.writeHead(200).end(formatNarInfo(throughProxy(answer), storeDir));
      return;
    }
    if (isHead) return;
    const [, root = "", path = "", narHash, zst] =
      /^\/nar\/(\w+)\/(\w+)\/(\w+)\.nar(\.zst)?$/.exec(url) ?? [];
    if (isPathHash(root) && isPathHash(path)) {
      const send = async (info: NarInfo, nar: ByteStream, from: Provenance): Promise<void> => {
        if (response.headersSent) throw invalid(`the download of ${info.path} failed midway`);
        if (toNix32(info.narHash.digest) !== narHash) throw notFound(`${info.path} has changed`);
        // What is made here is checked before Nix gets any, so that it can still give way to the whole NAR.
        const bytes =
          from === "file" ? nar : heldToItsEnd(zst ? storeInZstd(nar) : nar, info.narSize);
        await sendBody(bytes, zst ? undefined : info.narSize, response);
      };
      return void (await sessions.use((session) =>
        session.withNar(root, path, send, zst ? asZstd : unpacked),
      ));
    }
    // An upstream's file goes through as it is, since Nix decodes xz faster.
    if (/^\/nar\/(upstream|composed|inherited)(\/[\w-][\w.-]*)+$/.test(url))
      await sessions.use(({ client }) =>
        sendBody(client.downloads.narFile(url.slice(1)), undefined, response),
      );
  }
}

/** A page can make a browser ask, also under a name of its own that it has pointed at loopback. */
function refusalOf({ method, headers }: IncomingMessage): [number, string] | undefined {
  const isLocal = /^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i.test(headers.host ?? "");
  const isBrowser =
    "origin" in headers ||
    "sec-fetch-site" in headers ||
    /^Mozilla/.test(headers["user-agent"] ?? "");
  if (!isLocal || isBrowser)
    return [403, "this proxy is for Nix on this machine, and not for a browser"];
  return method === "GET" || method === "HEAD" ? undefined : [405, "push to the cache itself"];
}

/** No signature covers these fields. The URL says all that a restarted proxy needs. */
function throughProxy({ info, root }: Answer): NarInfo {
  if (!ownFileOf(info)) return info;
  const { path, narHash, narSize } = info;
  const url = `nar/${root}/${hashPart(path)}/${toNix32(narHash.digest)}.nar`;
  // Most paths are small, and Nix unpacks one for less than this process could.
  if (isSmall(info) && info.compression === "zstd") return { ...info, url: `${url}.zst` };
  return { ...info, url, compression: "none", fileHash: narHash, fileSize: narSize };
}

/** The cache may have come to serve the path in another codec. */
function asZstd(info: NarInfo, file: ByteStream): ByteStream {
  return info.compression === "zstd" ? file : storeInZstd(unpacked(info, file));
}

/** The response begins with the first bytes, so that a failure before them is still a miss. */
async function sendBody(
  bytes: ByteStream,
  size: number | undefined,
  response: ServerResponse,
): Promise<void> {
  const closed = new Promise((resolve) => response.once("close", resolve));
  for await (const piece of bytes) {
    if (response.destroyed) throw new NarthexError("unavailable", "Nix has hung up");
    if (!response.headersSent)
      response.writeHead(200, size === undefined ? {} : { "Content-Length": size });
    await Promise.race([new Promise((resolve) => response.write(piece, resolve)), closed]);
  }
  response.end();
}
