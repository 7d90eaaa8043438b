import type { z } from "zod";
import { toHex, utf8 } from "../codec/bytes.ts";
import { mapAhead } from "../codec/concurrency.ts";
import { type ByteRange, type ByteStream, fromWebStream } from "../codec/streams.ts";
import type * as schemas from "../contract/queries.ts";
import { hasCode, invalid, quote } from "../errors.ts";
import { type ExportedPath, writeExport } from "../nix/export.ts";
import { isPathHash, isStorePath } from "../nix/store-path.ts";
import { unreachable } from "./errors.ts";
import { MethodGroup } from "./transport.ts";

export type PathSummary = z.infer<typeof schemas.PathSummarySchema>;
export type PathDescription = z.infer<typeof schemas.PathSchema>;
export type PathClosure = z.infer<typeof schemas.ClosureSchema>;
export type NodeDescription = z.infer<typeof schemas.NodeSchema>;
type ListingPage = z.infer<typeof schemas.ListingSchema>;
export type ListedEntry = ListingPage["entries"][number];
export type Listing = NodeDescription & { subpath: string; entries: ListedEntry[] };
type DifferencePage = z.infer<typeof schemas.DifferenceListSchema>;
export type FileDifference = DifferencePage["differences"][number];

/** Bytes are for a subpath that is not UTF-8. */
type Subpath = string | Uint8Array;

const PAGE = { limit: 1000 };

/** Splits `/nix/store/<hash>-<name>/bin/x`. The store directory and the name may be left out. */
export function splitLocation(text: string): { path: string; subpath: string } | undefined {
  const segments = text.split("/");
  const at = segments.findIndex((segment) => isPathHash(segment) || isStorePath(segment));
  const [path, ...beneath] = at < 0 ? [] : segments.slice(at);
  return path === undefined ? undefined : { path, subpath: beneath.join("/") };
}

/** What the cache holds. A `path` is a store path, its base name or its hash part. */
export class QueryMethods extends MethodGroup {
  /** All paths, or those that match words of a name or the start of a hash. */
  async *paths(search?: string): AsyncGenerator<PathSummary> {
    const pages = this.http.pages<z.infer<typeof schemas.PathListSchema>>(
      this.http.cachePath("paths"),
      { ...PAGE, q: search },
    );
    for await (const page of pages) yield* page.paths;
  }

  /** In a large cache the order holds only within parts of it, which `scope` tells. */
  sortedPaths(
    sort: string,
    search?: string,
  ): AsyncGenerator<z.infer<typeof schemas.PathListSchema>> {
    return this.http.pages(this.http.cachePath("paths"), { ...PAGE, q: search, sort });
  }

  info(path: string): Promise<PathDescription> {
    return this.http.json("GET", this.#at(path));
  }

  async isValid(path: string): Promise<boolean> {
    try {
      await this.http.perform("HEAD", this.#at(path, "nar"));
      return true;
    } catch (error) {
      if (hasCode(error, "not-found")) return false;
      throw error;
    }
  }

  closure(path: string): Promise<PathClosure> {
    return this.http.json("GET", this.#at(path, "closure"));
  }

  /** A shortest chain of references, which is empty if there is none. */
  async why(path: string, dependency: string): Promise<string[]> {
    const url = this.#at(path, "why", hashIn(dependency));
    return (await this.http.json<z.infer<typeof schemas.ChainSchema>>("GET", url)).chain;
  }

  async *diff(before: string, after: string): AsyncGenerator<FileDifference> {
    const pages = this.http.pages<DifferencePage>(this.#at(before, "diff", hashIn(after)));
    for await (const page of pages) yield* page.differences;
  }

  /** A file, a symlink, or a directory with its entries. A trailing slash follows a symlink. */
  async stat(path: string, subpath: Subpath = ""): Promise<Listing> {
    const url = this.#fileAt(path, subpath);
    const { next, ...listing } = await this.http.json<ListingPage>("GET", url, {
      query: { stat: true },
    });
    for (let after = next; after !== null; ) {
      const page: ListingPage = await this.http.json("GET", url, { query: { stat: true, after } });
      listing.entries.push(...page.entries);
      after = page.next;
    }
    return listing;
  }

  async *readFile(path: string, subpath: Subpath = "", range?: ByteRange): ByteStream {
    if (range?.length === 0) return;
    const headers = range && { Range: `bytes=${range.offset}-${range.offset + range.length - 1}` };
    const response = await this.http.send("GET", this.#fileAt(path, subpath), { headers });
    // No file is ever sent as JSON.
    if (response.headers.get("Content-Type")?.startsWith("application/json")) {
      const listing: ListingPage = await response.json();
      throw invalid(`${quote(listing.subpath || path)} is a directory`);
    }
    yield* this.#bodyOf(response);
  }

  readNar(path: string): ByteStream {
    return this.#read(this.#at(path, "nar"));
  }

  /** Takes a built path or a derivation. The cache may have a log without the derivation itself. */
  readLog(path: string): ByteStream {
    const name = splitLocation(path)?.path;
    return this.#read(
      name?.endsWith(".drv")
        ? `/${this.http.cache}/log/${encodeURIComponent(name)}`
        : this.#at(path, "log"),
    );
  }

  /** Closures for `nix-store --import`. Each path is its own request, so any size will do. */
  export(...closures: PathClosure[]): ByteStream {
    const referencesFirst = new Set(closures.flatMap(({ paths }) => paths.toReversed()));
    const describe = async (path: string): Promise<ExportedPath> => ({
      ...(await this.info(path)),
      nar: this.readNar(path),
    });
    return writeExport(mapAhead(referencesFirst, describe));
  }

  #at(path: string, ...segments: string[]): string {
    return this.http.cachePath("paths", hashIn(path), ...segments);
  }

  /** Slashes are escaped too, or the URL would resolve `..` before the server saw the symlinks. */
  #fileAt(path: string, subpath: Subpath): string {
    const bytes = typeof subpath === "string" ? utf8(subpath) : subpath;
    const escaped = toHex(bytes).replace(/../g, "%$&");
    return `${this.#at(path, "files")}/${escaped && `.%2F${escaped}`}`;
  }

  async *#read(url: string): ByteStream {
    yield* this.#bodyOf(await this.http.send("GET", url));
  }

  async *#bodyOf({ body }: Response): ByteStream {
    try {
      if (body) yield* fromWebStream(body);
    } catch (cause) {
      throw unreachable(this.http.origin, cause);
    }
  }
}

function hashIn(path: string): string {
  const hash = splitLocation(path)?.path.split("-")[0];
  if (hash === undefined) throw invalid(`${quote(path)} is not a store path or its hash part`);
  return hash;
}
