import { z } from "zod";
import { validate } from "../../../codec/json.ts";
import { hasCode, messageOf, NarthexError } from "../../../errors.ts";
import { parseContentAddress } from "../../../nix/content-address.ts";
import { parseHash } from "../../../nix/hash.ts";
import { parseSignature, type Signature } from "../../../nix/keys.ts";
import type { PathInfo } from "../../../nix/path-info.ts";
import type { StorePath } from "../../../nix/store-path.ts";
import { type Command, readJson, storePathJson } from "../command.ts";
import { overStorePaths } from "../installables.ts";
import { type ClosureOptions, flag } from "../options.ts";
import { supports } from "../version.ts";

export interface PathInfos {
  /** Sorted by path. */
  readonly found: readonly PathInfo[];
  /** What the store lacks. With `recursive`, Nix fails instead. */
  readonly missing: readonly StorePath[];
}

const infoSchema = z.object({
  narHash: z.string().transform(parseHash),
  narSize: z.int().positive(),
  references: z.array(storePathJson),
  deriver: storePathJson.nullish().transform((path) => path ?? undefined),
  signatures: z
    .array(z.string())
    .default([])
    .transform((texts) => texts.flatMap(ifWellFormed)),
  ca: z.string().nullish(),
});

/** A list up to Nix 2.18, and after it a map in which a missing path is `null`. */
const entriesSchema = z.union([
  z
    .array(z.looseObject({ path: z.string(), valid: z.boolean().optional() }))
    .transform((list) => list.map((info) => [info.path, info.valid === false ? null : info])),
  z.record(z.string(), z.unknown()).transform(Object.entries),
]);

export interface AnyPathInfos extends PathInfos {
  /** Those of `found` whose content address is of a kind that no cache takes, and is left out. */
  readonly unsupported: ReadonlyMap<StorePath, string>;
}

/** `nix path-info`. It builds nothing. */
export function pathInfo(
  installables: readonly string[],
  options: ClosureOptions = {},
): Command<PathInfos> {
  const command = anyPathInfo(installables, options);
  return {
    ...command,
    read(outputs) {
      const { unsupported, ...infos } = command.read(outputs);
      const [first] = unsupported;
      if (first) throw new NarthexError("unsupported", first.join(": "));
      return infos;
    },
  };
}

/** The same, for a caller that goes on with the other paths. */
export function anyPathInfo(
  installables: readonly string[],
  options: ClosureOptions = {},
): Command<AnyPathInfos> {
  return {
    options,
    plan(version) {
      const flags = [
        "--json",
        ...flag("--json-format", supports(version, "jsonFormat") && "1"),
        ...flag("--recursive", options.recursive),
      ];
      return overStorePaths({ subcommand: ["path-info"], flags }, installables, options, version);
    },
    read(outputs) {
      const byPath = new Map<StorePath, unknown>();
      for (const [path, json] of outputs.flatMap((output) => readJson(entriesSchema, output))) {
        byPath.set(storePathJson.parse(path), json);
      }
      const paths = [...byPath.keys()].sort();
      const unsupported = new Map<StorePath, string>();
      const infoOf = (path: StorePath): PathInfo => {
        const { ca, ...info } = validate(infoSchema, byPath.get(path), `nix on ${path}`);
        try {
          return { path, ...info, ca: ca ? parseContentAddress(ca) : undefined };
        } catch (error) {
          unsupported.set(path, messageOf(error));
          return { path, ...info };
        }
      };
      return {
        found: paths.filter((path) => byPath.get(path)).map(infoOf),
        unsupported,
        missing: paths.filter((path) => !byPath.get(path)),
      };
    },
  };
}

/** Old stores keep any text as a signature. It proves nothing, and must not stop a push. */
function ifWellFormed(text: string): Signature[] {
  try {
    return [parseSignature(text)];
  } catch (error) {
    if (hasCode(error, "invalid")) return [];
    throw error;
  }
}
