import { zstdCompressSync } from "node:zlib";
import { MiB } from "../../src/codec/bytes.ts";
import { mapConcurrently } from "../../src/codec/concurrency.ts";
import { MAX_PULLED_TOGETHER } from "../../src/contract/limits.ts";
import { formatBase } from "../../src/contract/patch-wish.ts";
import { makePath, packageTree } from "../support/paths.ts";

/**
 * The most that one request without a token may cost on a public cache, beside sending what it was
 * asked for. The first row that matches a route counts. A test holds the calls, and the benchmark
 * the seconds of CPU and the megabytes of the whole isolate.
 */
export const COSTS = [
  { name: "closures", routes: /\/(closure|why\/:other|export)$/, calls: 7500, cpu: 10, memory: 64 },
  {
    name: "searches",
    routes: /:cache\/(paths|packages)$|\/diff$/,
    calls: 4100,
    cpu: 5,
    memory: 64,
  },
  { name: "overviews", routes: /\/overview$/, calls: 2400, cpu: 3, memory: 64 },
  { name: "the list of paths", routes: /PathInfoService\/List$/, calls: 1050, cpu: 3, memory: 64 },
  {
    name: "looking into a NAR",
    routes:
      /\.ls\}$|:hash(\/files.*|\/diff.*|\/nar|\/derivation|\/build-request)?$|PathInfoService\/Get$/,
    calls: 20,
    cpu: 5,
    memory: 80,
  },
  { name: "pulling", routes: /pull\/batch$/, calls: 320, cpu: 3, memory: 64 },
  {
    name: "status",
    routes: /\/(status|stats|metrics|caches|caches\/:cache|pins|:state)$/,
    calls: 130,
    cpu: 1,
    memory: 48,
  },
  { name: "everything else", routes: /./, calls: 10, cpu: 0.5, memory: 48 },
];

export function membersOf(cost, allRoutes) {
  return allRoutes.filter(({ path }) => COSTS.find(({ routes }) => routes.test(path)) === cost);
}

export const SETTINGS = { max_ingest_size: "8MB", access_log: false };

const many = Array.from({ length: 5100 }, (_, number) => makePath(`member-${number}`, ""));
const nearlyTooWide = makePath("wide", "wide", { references: many.slice(0, 4990) });
const tooWide = makePath("wider", "wider", { references: many });
const zstd = { compression: "zstd", encode: zstdCompressSync };
const unchunked = makePath("unchunked", { file: new Uint8Array(63 * MiB) }, zstd);
const ordinary = makePath("ordinary", packageTree(), zstd);

const baseOf = ({ hash }) => formatBase({ path: hash, narHash: ordinary.narinfo.narHash });
const FULL_BATCH = JSON.stringify({
  paths: many.slice(0, MAX_PULLED_TOGETHER).map(({ hash, narName }) => ({
    file: narName,
    patch: { path: hash, bases: many.slice(-2).map(baseOf) },
  })),
});

/** Fills a cache with more than every limit, and with what is just inside them. */
export async function fill(server) {
  await server.add([unchunked, ordinary]);
  const bucket = await server.bucket();
  const put = (key, value) =>
    bucket.put(`caches/main/${key}`, JSON.stringify({ version: 2, ...value }));
  const template = await (await bucket.get(`caches/main/paths/${ordinary.hash}`)).json();
  await mapConcurrently(
    [...many, nearlyTooWide, tooWide],
    async ({ hash, path, narinfo: { references } }) => {
      await put(`paths/${hash}`, { ...template, info: { ...template.info, path, references } });
      if (hash >= "2") return;
      await put(`reports/unchunked/${hash}`, { path, reason: "planted", since: 0 });
      await put(`pins/${hash}`, { target: path, pinnedAt: 0, history: [] });
    },
    32,
  );
}

/** Each way of asking a route that could be its worst. Each begins without a catalog. */
export function requestsTo(server, { method, path: pattern }) {
  const subjects = /:hash|:file/.test(pattern)
    ? [nearlyTooWide, tooWide, unchunked, ordinary]
    : [ordinary];
  return subjects.map(({ hash, narName }) => {
    const file = /\.(narinfo|ls)\}$/.exec(pattern)?.[1];
    const values = {
      cache: "main",
      hash,
      other: unchunked.hash,
      file: file ? `${hash}.${file}` : narName,
      state: "unchunked",
      subpath: "file",
    };
    const url = pattern.replace(/:(\w+)(\{.*\})?/g, (_, name) => values[name] ?? "x");
    const isStream = url.endsWith("/List");
    const init = {
      method,
      token: null,
      body:
        method === "GET"
          ? undefined
          : isStream
            ? "\0\0\0\0\x02{}"
            : url.endsWith("pull/batch")
              ? FULL_BATCH
              : "{}",
      headers: {
        Accept: "text/html",
        "Content-Type": isStream ? "application/connect+json" : "application/json",
      },
    };
    return {
      async prepare() {
        if (/paths$|diff$|overview$|closure|why|export/.test(pattern))
          await (await server.bucket()).delete(await server.keys("caches/main/catalog/"));
      },
      send: () => server.status(url.endsWith("/paths") ? `${url}?q=nothing` : url, init),
    };
  });
}
