import { gzipSync } from "node:zlib";
import { utf8 } from "../../src/codec/bytes.ts";
import { noise, prose } from "../support/data.ts";
import { executable, makePath, symlink } from "../support/paths.ts";

// What every bucket in test/fixtures was given. Add to this, and change nothing.

export const SETTINGS = { caches: { team: { private: true } }, max_ingest_size: "2MB" };

const gzip = { compression: "gzip", encode: gzipSync };
const large = utf8("A line that is repeated.\n".repeat(60_000));

export const DERIVER = makePath("package.drv", "").path;
export const REALISATION = `sha256:${"1".repeat(64)}!out`;
export const FILES = { large, small: utf8("A small file.\n"), blob: utf8("A pinned blob.\n") };

const library = makePath("library", FILES.small);

export const PATHS = {
  library,
  package: makePath(
    "package",
    {
      bin: { tool: executable(large), link: symlink("tool") },
      empty: {},
      note: "A bundled file.\n",
    },
    { ...gzip, references: [library], fields: { deriver: DERIVER } },
  ),
  unchunked: makePath("unchunked", new Uint8Array(2_100_000), gzip),
  rejected: makePath("rejected", "content", { fields: { narSize: 1 } }),
  removed: makePath("removed", "removed"),
  pending: makePath("pending", { file: "pending" }),
};

const text = prose(720_000, "text");
const code = Uint8Array.from(noise(300_000, "code"), (byte, at) =>
  at % 4 === 0 ? byte : 128 + (at % 7),
);
code.set([0x7f, 0x45, 0x4c, 0x46]);

/** Since format 2: a leaf, its keyframe and their whole anchor. */
export const VERSIONS = [1, 2, 3].map((number) =>
  makePath(
    `app-${number}`,
    {
      code: code.map((byte, at) => (at % 4096 === 41 ? byte + number : byte)),
      text: text.with(1000 * number, 0),
      version: `${number}`,
    },
    gzip,
  ),
);
