import zlib from "node:zlib";
import { utf8 } from "../../../src/codec/bytes.ts";
import { formatHash } from "../../../src/nix/hash.ts";
import { SecretKey } from "../../../src/nix/keys.ts";
import { pack } from "../../codec/compression/tools.ts";
import { noise } from "../../support/data.ts";
import { makePath } from "../../support/paths.ts";
import { run } from "../../support/processes.ts";

// Ways in which a cache can be odd, and still serve some Nix. Each is given an ordinary path,
// which it may change: `narinfo` and `file` are bytes or a handler, and `at` is the file's place.

const send = (body, headers) => (response) => response.writeHead(200, headers).end(body);
const redirect = (status, Location) => (response) => response.writeHead(status, { Location }).end();

const setField = (name, value) => (odd) => {
  const line = value === undefined ? "" : `${name}: ${value}\n`;
  odd.narinfo = odd.narinfo.replace(new RegExp(`^${name}: .*\n`, "m"), () => line);
};

const addLines = (lines) => (odd) => {
  odd.narinfo = lines + odd.narinfo;
};

const encoded = (part, name, encode) => async (odd) => {
  const bytes = part === "narinfo" ? utf8(odd.narinfo) : odd.file;
  odd[part] = send(await encode(bytes), { "Content-Encoding": name });
};

const compressed = (label, encode) => async (odd) => {
  setField("Compression", label)(odd);
  odd.file = await encode(odd.file);
};

/** Each client's first try fails. */
const flaky = (part, fail) => (odd) => {
  const body = odd[part];
  const failedFor = new Set();
  odd[part] = (response, { headers }) => {
    if (failedFor.delete(headers["user-agent"])) return response.end(body);
    failedFor.add(headers["user-agent"]);
    return fail(response);
  };
};

const moved =
  (part, hops, isElsewhere) =>
  (odd, { upstream, cdn }) => {
    const place = (hop) => `/moved/${odd.hash}/${part}/${hop}`;
    const host = isElsewhere ? cdn : upstream;
    const base = isElsewhere ? cdn.url : "";
    host.files.set(place(hops), odd[part]);
    for (let hop = 1; hop < hops; hop++) {
      host.files.set(place(hop), redirect([301, 302, 303, 308][hop % 4], String(hop + 1)));
    }
    odd[part] = redirect(307, base + place(1));
  };

const located = (url, at) => (odd) => {
  setField("URL", url(odd.hash))(odd);
  odd.at = at(odd.hash);
};

const strangers = Array.from({ length: 70 }, (_, n) => SecretKey.generate(`other-${n}`).sign("x"));

export const ODDITIES = {
  plain() {},
  ...Object.fromEntries(
    ["zstd", "gzip", "br", "xz", "bzip2"].map((codec) => [
      `narinfo-in-${codec}`,
      encoded("narinfo", codec, (bytes) => pack(codec, bytes)),
    ]),
  ),
  "narinfo-in-deflate": encoded("narinfo", "deflate", zlib.deflateSync),
  "narinfo-in-raw-deflate": encoded("narinfo", "deflate", zlib.deflateRawSync),
  "narinfo-in-x-gzip": encoded("narinfo", "x-gzip", zlib.gzipSync),
  "nar-in-zstd": encoded("file", "zstd", zlib.zstdCompressSync),
  "nar-in-gzip": encoded("file", "gzip", zlib.gzipSync),
  async "xz-nar-in-br"(odd) {
    await compressed("xz", (bytes) => pack("xz", bytes))(odd);
    await encoded("file", "br", zlib.brotliCompressSync)(odd);
  },
  "no-compression-line": compressed(undefined, (bytes) => pack("bzip2", bytes)),
  "zstd-labelled-xz": compressed("xz", zlib.zstdCompressSync),
  "unreadable-lzma": compressed(
    "lzma",
    async (input) => (await run("xz", ["--format=lzma", "-0"], { input })).bytes,
  ),
  "narinfo-moved-often": moved("narinfo", 9, false),
  "narinfo-moved-away": moved("narinfo", 1, true),
  "nar-moved-often": moved("file", 9, false),
  "nar-moved-away": moved("file", 2, true),
  "narinfo-after-503": flaky("narinfo", (response) => response.writeHead(503).end()),
  "narinfo-after-reset": flaky("narinfo", (response) => response.destroy()),
  "nar-after-500": flaky("file", (response) => response.writeHead(500).end()),
  "nar-cut"(odd) {
    const { file } = odd;
    odd.file = (response, { headers }) => {
      const from = Number(/\d+/.exec(headers.range ?? "0"));
      response.writeHead(from ? 206 : 200, {
        "Accept-Ranges": "bytes",
        "Content-Length": file.length - from,
        ...(from && { "Content-Range": `bytes ${from}-${file.length - 1}/${file.length}` }),
      });
      if (from) response.end(file.subarray(from));
      else response.write(file.subarray(0, 200_000), () => response.socket.end());
    };
  },
  "url-with-query": located(
    (hash) => `nar/${hash}.nar?hash=a+b&c=%2F`,
    (hash) => `/sub/nar/${hash}.nar?hash=a+b&c=%2F`,
  ),
  "url-from-root": located(
    (hash) => `/${hash}.nar`,
    (hash) => `/${hash}.nar`,
  ),
  "url-appended": located(
    (hash) => `/${hash}.nar`,
    (hash) => `/sub/${hash}.nar`,
  ),
  "url-elsewhere"(odd, { cdn }) {
    setField("URL", `${cdn.url}/${odd.hash}?signature=x`)(odd);
    cdn.files.set(`/${odd.hash}?signature=x`, odd.file);
    odd.file = undefined;
  },
  "url-with-colon": located(
    (hash) => `sha256:${hash}.nar`,
    (hash) => `/sub/sha256:${hash}.nar`,
  ),
  "url-with-login"(odd, { upstream }) {
    const { file } = odd;
    setField("URL", upstream.url.replace("//", "//user:word@") + odd.at)(odd);
    odd.file = (response, { headers }) =>
      headers.authorization === `Basic ${btoa("user:word")}`
        ? response.end(file)
        : response.writeHead(401, { "WWW-Authenticate": "Basic" }).end();
  },
  "no-file-fields"(odd) {
    for (const name of ["FileHash", "FileSize"]) setField(name, undefined)(odd);
  },
  "wrong-file-size": setField("FileSize", "1"),
  "hash-in-sri": (odd) => setField("NarHash", formatHash(odd.narHash, "sri"))(odd),
  "size-with-sign": (odd) => setField("NarSize", `+${odd.file.length}`)(odd),
  "junk-signature": addLines("Sig: junk\n"),
  "many-signatures": addLines(strangers.map((signature) => `Sig: ${signature}\n`).join("")),
  "unknown-fields": addLines("Comment: caf\u00e9\r\nDeriver: unknown-deriver\nCA: \n"),
  "long-system": addLines(`System: ${"x".repeat(300)}\n`),
};

/** Puts a path for each oddity under `/sub/` of the upstream. */
export async function holdOddities(servers) {
  const { upstream } = servers;
  const paths = [];
  for (const [name, change] of Object.entries(ODDITIES)) {
    const content = name === "nar-cut" ? noise(400_000) : name;
    const path = makePath(name, content, { key: upstream.key });
    const { hash, narinfoText: narinfo, file } = path;
    const odd = { hash, narinfo, file, narHash: path.narinfo.narHash, at: `/sub/${path.url}` };
    await change(odd, servers);
    upstream.files.set(`/sub/${hash}.narinfo`, odd.narinfo).set(odd.at, odd.file);
    paths.push({ ...path, name });
  }
  upstream.files.set("/sub/nix-cache-info", "StoreDir: /nix/store\n");
  return paths;
}
