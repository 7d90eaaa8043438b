import { compareBytes, concat, EMPTY, utf8 } from "../../src/codec/bytes.ts";
import { hashOf } from "../../src/nix/hash.ts";
import { NarEncoder } from "../../src/nix/nar/writer.ts";
import { makeNarName } from "../../src/nix/nar-name.ts";
import { formatNarInfo } from "../../src/nix/narinfo.ts";
import { fingerprint } from "../../src/nix/path-info.ts";
import { DEFAULT_STORE_DIR, hashPart, makeStorePath } from "../../src/nix/store-path.ts";
import { prose } from "./data.ts";

// A tree is text or bytes for a file, `executable(…)`, `symlink(…)`, or an object or Map of trees.

const LEAF = Symbol("leaf");

export const executable = (content) => ({ [LEAF]: "file", content, executable: true });
export const symlink = (target) => ({ [LEAF]: "symlink", target });

const toBytes = (value) => (typeof value === "string" ? utf8(value) : value);

function* eventsOf(name, tree) {
  if (tree[LEAF] === "symlink") {
    yield { type: "symlink", name, target: toBytes(tree.target) };
  } else if (tree[LEAF] || typeof tree === "string" || tree instanceof Uint8Array) {
    const bytes = toBytes(tree[LEAF] ? tree.content : tree);
    yield { type: "file", name, size: bytes.length, executable: Boolean(tree[LEAF]) };
    yield { type: "data", bytes };
  } else {
    yield { type: "directory", name };
    const entries = [...(tree instanceof Map ? tree : Object.entries(tree))];
    const named = entries.map(([key, child]) => [toBytes(key), child]);
    for (const [key, child] of named.sort(([a], [b]) => compareBytes(a, b)))
      yield* eventsOf(key, child);
  }
  yield { type: "end" };
}

export function narOf(tree) {
  const encoder = new NarEncoder();
  return concat([...eventsOf(EMPTY, tree)].map((event) => encoder.encode(event)));
}

/** A package with a file of several chunks, several bundles of small files, and oddities. */
export function packageTree(seed = "") {
  const files = Array.from({ length: 150 }, (_, n) => [
    `part-${n}.txt`,
    prose(9000 + n, `${seed}${n}`),
  ]);
  return {
    bin: { tool: executable(prose(2_500_000, `${seed}tool`)), alias: symlink("tool") },
    empty: {},
    nothing: "",
    share: Object.fromEntries(files),
  };
}

/**
 * An input-addressed path, ready to upload. Options: `references` (other such paths), `nar` to
 * replace the tree's, `compression` with `encode`, `key` to sign with, and `fields` to override.
 */
export function makePath(name, tree, options = {}) {
  const {
    references = [],
    nar = narOf(tree),
    compression = "none",
    encode = (bytes) => bytes,
  } = options;
  const path = makeStorePath("output:out", hashOf(utf8(name)), name, DEFAULT_STORE_DIR);
  const file = encode(nar);
  const narName = makeNarName(hashOf(file), compression);
  const narinfo = {
    path,
    url: `nar/${narName}`,
    compression,
    fileHash: hashOf(file),
    fileSize: file.length,
    narHash: hashOf(nar),
    narSize: nar.length,
    references: references.map((each) => each.path).sort(),
    signatures: [],
    ...options.fields,
  };
  if (options.key) narinfo.signatures = [options.key.sign(fingerprint(narinfo, DEFAULT_STORE_DIR))];
  return {
    path,
    storePath: `${DEFAULT_STORE_DIR}/${path}`,
    hash: hashPart(path),
    nar,
    file,
    narName,
    url: `nar/${narName}`,
    references,
    narinfo,
    narinfoText: formatNarInfo(narinfo, DEFAULT_STORE_DIR),
  };
}

/** The body of a push of several small paths. */
export function batchOf(paths) {
  return concat(
    paths.flatMap(({ narinfoText, file }) => {
      const text = utf8(narinfoText);
      return [new Uint8Array(Uint32Array.of(text.length).buffer), text, file];
    }),
  );
}
