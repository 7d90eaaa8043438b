import { hasCode } from "../errors.ts";
import { parseContentAddress } from "./content-address.ts";
import { parseHash } from "./hash.ts";
import { parseSignature } from "./keys.ts";
import { type NarInfo, parseNarInfo } from "./narinfo.ts";
import { parseStorePath, type StoreDir } from "./store-path.ts";

const ESSENTIAL = ["StorePath", "URL", "Compression", "NarHash", "NarSize", "References"];

/** Fields that no signature covers, and that a path can do without. */
const DISPENSABLE = new Map<string, (value: string) => unknown>([
  ["FileHash", parseHash],
  ["FileSize", (value) => /^\d{1,15}$/.test(value)],
  ["Deriver", parseStorePath],
  ["System", (value) => /^[!-~]{1,255}$/.test(value)],
  ["Sig", parseSignature],
  ["CA", parseContentAddress],
]);

/**
 * Reads another cache's narinfo as leniently as any Nix does. A dispensable line that Narthex or
 * some version of Nix would refuse is left out, so the result suits every client.
 */
export function parseForeignNarInfo(text: string, storeDir: StoreDir): NarInfo {
  const lines = text
    .replace(/^\uFEFF/, "")
    .split(/\r?\n/)
    .flatMap((line) => {
      const [, name = "", value = ""] = /^(\w+):.(.*)$/s.exec(line) ?? [];
      const isKept = ESSENTIAL.includes(name) || isSound(name, value);
      return isKept ? [`${name}: ${canonical(name, value)}\n`] : [];
    });
  return parseNarInfo(lines.join(""), storeDir);
}

function isSound(name: string, value: string): boolean {
  try {
    return !value.includes("\r") && Boolean(DISPENSABLE.get(name)?.(value));
  } catch (error) {
    if (hasCode(error, "invalid", "unsupported")) return false;
    throw error;
  }
}

function canonical(name: string, value: string): string {
  if (name === "NarSize") return value.replace(/^\+/, "");
  return name === "StorePath" ? value.replace(/\/+/g, "/").replace(/\/$/, "") : value;
}
