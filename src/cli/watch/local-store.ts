import { existsSync } from "node:fs";
import { z } from "zod";
import { NarthexError, quote } from "../../errors.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { readJson, storePathJson } from "../nix/command.ts";
import { type Command, type Nix, pathInfo, showConfig } from "../nix/index.ts";
import { folderOf, storeUriIn } from "../nix/store-folder.ts";
import { LOCAL } from "../push/derivers.ts";

export async function folderOfStore(nix: Nix, storeDir: string): Promise<string> {
  const uri = storeUriIn(await nix.run(showConfig()));
  const folder = folderOf(uri, storeDir);
  if (folder && existsSync(folder)) return folder;
  throw new NarthexError(
    "misconfigured",
    folder
      ? `there is no store in ${folder}`
      : `the store ${quote(uri.replace(/\?.*/s, ""))} is not on this machine`,
  );
}

const EntrySchema = z.object({
  valid: z.boolean().optional(),
  deriver: z.string().nullish(),
  ultimate: z.boolean().optional(),
  signatures: z.array(z.string()).default([]),
});

/** A list up to Nix 2.18, and a map after it. */
const EntriesSchema = z.union([
  z
    .array(EntrySchema.extend({ path: z.string() }))
    .transform((list) => Object.fromEntries(list.map((entry) => [entry.path, entry]))),
  z.record(z.string(), EntrySchema.nullable()),
]);

/**
 * For each of the paths that is valid, whether it was built here or by a remote builder. A source
 * has no deriver, and a substitute has a signature and is not "ultimately trusted".
 */
export function wasBuilt(paths: readonly string[]): Command<Map<StorePath, boolean>> {
  return {
    ...pathInfo(paths, LOCAL),
    read(outputs) {
      const built = new Map<StorePath, boolean>();
      const entries = outputs.flatMap((output) => Object.entries(readJson(EntriesSchema, output)));
      for (const [path, entry] of entries) {
        if (!entry || entry.valid === false) continue;
        const isOurs = entry.ultimate === true || entry.signatures.length === 0;
        built.set(storePathJson.parse(path), Boolean(entry.deriver) && isOurs);
      }
      return built;
    },
  };
}
