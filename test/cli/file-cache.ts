import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** Writes paths from test/support/paths.ts as a `file://` cache, and returns its URL. */
export function writeFileCache(folder, paths) {
  mkdirSync(join(folder, "nar"), { recursive: true });
  writeFileSync(join(folder, "nix-cache-info"), "StoreDir: /nix/store\n");
  for (const { url, file, hash, narinfoText } of paths) {
    writeFileSync(join(folder, url), file);
    writeFileSync(join(folder, `${hash}.narinfo`), narinfoText);
  }
  return `file://${folder}`;
}

/** Puts many paths into a `NixClient`'s store with one run of Nix, signatures included. */
export function fill(nix, paths) {
  const url = writeFileCache(join(nix.folder, "filling"), paths);
  return nix.run("copy", "--no-check-sigs", "--from", url, ...paths.map((each) => each.storePath));
}
