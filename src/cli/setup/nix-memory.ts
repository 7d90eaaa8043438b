import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { SECOND } from "../../codec/clock.ts";
import { NarthexError } from "../../errors.ts";
import { cacheHome, PRIVATE_MODE, readIfOurs, replaceFile } from "../files.ts";
import { isSubstituterFor } from "./nix-conf.ts";
import { isEditable } from "./text-file.ts";

// Nix remembers narinfos for 30 days, with their signatures, and has no command that forgets a cache.

/** Determinate Nix has `detsys-` before the version. */
const DATABASE = /^binary-cache-.*\.sqlite$/;

/** All that hold something signed. No Nix has both of the last two. */
const TABLES = ["NARs", "Realisations", "BuildTrace"];

const LOCK_PATIENCE = 10 * SECOND;

/** Notes a cache's key, and says whether it had another before. The note outlasts any nix.conf. */
export function noteKey(url: string, publicKey: string): { hasChanged: boolean } {
  const file = join(cacheHome(), "narthex", "keys", encodeURIComponent(url));
  const earlier = readIfOurs(file)?.toString();
  if (earlier !== publicKey && isEditable(file)) replaceFile(file, publicKey, PRIVATE_MODE);
  return { hasChanged: Boolean(earlier) && earlier !== publicKey };
}

export function memoryFolder(): string {
  return process.env.NIX_CACHE_HOME || join(cacheHome(), "nix");
}

/** Deletes what this user's Nix remembers of one cache. Says whether there was anything. */
export function forgetNarInfos(url: string): boolean {
  const folder = memoryFolder();
  const names = existsSync(folder) ? readdirSync(folder) : [];
  const files = names.filter((name) => DATABASE.test(name)).map((name) => join(folder, name));
  return files.map((file) => forgetIn(file, url)).includes(true);
}

/** The file and the cache's own row stay, since a Nix that is running relies on both. */
function forgetIn(file: string, url: string): boolean {
  const sqlite = process.getBuiltinModule?.("node:sqlite");
  if (!sqlite) throw new NarthexError("unsupported", "this Node has no SQLite");
  const database = new sqlite.DatabaseSync(file);
  try {
    database.exec(`pragma busy_timeout = ${LOCK_PATIENCE}`);
    const rows = (query: string) => database.prepare(query).all();
    const tables = rows("select name from sqlite_master").map(({ name }) => String(name));
    if (!tables.includes("BinaryCaches")) return false;
    const ids = rows("select id, url from BinaryCaches")
      .filter((row) => isSubstituterFor(url, String(row.url).replace(/\/\/[^/]*@/, "//")))
      .map(({ id }) => Number(id));
    return TABLES.filter((table) => tables.includes(table))
      .map((table) => database.prepare(`delete from ${table} where cache in (${ids})`).run())
      .some(({ changes }) => changes > 0);
  } finally {
    database.close();
  }
}

/** The same for the narinfos, as a shell command. `folder` is as a shell takes it. */
export function commandToForget(url: string, folder: string): string {
  const ids = `select id from BinaryCaches where url = '${url}'`;
  const query = `delete from NARs where cache in (${ids})`;
  return `for f in ${folder}/binary-cache-*.sqlite; do sqlite3 "$f" "${query}"; done`;
}
