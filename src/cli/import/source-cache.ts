import { createReadStream } from "node:fs";
import { opendir, stat } from "node:fs/promises";
import { join, resolve, sep } from "node:path";
import type { ByteStream } from "../../codec/streams.ts";
import { damaged, invalid, messageOf, quote } from "../../errors.ts";

/** A binary cache that is read by its keys: `<hash>.narinfo`, `nar/…`, `log/…`. */
export interface SourceCache {
  /** For people, without credentials. */
  readonly name: string;
  /** Nothing for a key that is missing. With `isUrl`, it is as a narinfo spells it. */
  open(key: string, options?: { isUrl: boolean }): Promise<ByteStream | undefined>;
  /** The keys in a folder: for `""` those at the top, and otherwise those at any depth. */
  list?(folder: string): AsyncIterable<string>;
}

export function folderCache(path: string): SourceCache {
  const root = resolve(path);
  async function* list(folder: string): AsyncGenerator<string> {
    const entries = await opendir(join(root, folder)).catch(unlessMissing);
    for await (const entry of entries ?? []) {
      const key = folder ? `${folder}/${entry.name}` : entry.name;
      if (!entry.isDirectory()) yield key;
      else if (folder) yield* list(key);
    }
  }
  async function* read(file: string): ByteStream {
    try {
      yield* createReadStream(file);
    } catch (cause) {
      throw damaged(messageOf(cause), { cause });
    }
  }
  return {
    name: `file://${root}`,
    list,
    async open(key, options) {
      const file = resolve(root, options?.isUrl ? key.replace(/\?.*/s, "") : key);
      if (!file.startsWith(root + sep)) throw invalid(`${quote(key)} lies outside the cache`);
      return (await stat(file).catch(unlessMissing)) && read(file);
    },
  };
}

function unlessMissing(cause: NodeJS.ErrnoException): undefined {
  if (cause.code !== "ENOENT" && cause.code !== "ENOTDIR") throw damaged(cause.message, { cause });
}
