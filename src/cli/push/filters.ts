import { existsSync, realpathSync } from "node:fs";
import { plural } from "../../codec/quantities.ts";
import { matches } from "../../contract/permissions.ts";
import { invalid, quote } from "../../errors.ts";
import { PublicKey, signatureParts } from "../../nix/keys.ts";
import { isSignedBy, type PathInfo } from "../../nix/path-info.ts";
import { absolutePath, namePart, type StoreDir } from "../../nix/store-path.ts";

/** A reason to leave paths out of a push. */
export interface Filter {
  /** As it was given on the command line. */
  readonly flag: string;
  applies(info: PathInfo, storeDir: StoreDir): boolean;
}

const NIXOS_KEY = "cache.nixos.org-1";

/** Plain text matches any part of a name. With a `*`, the pattern must match all of it. */
export function excluding(pattern: string): Filter {
  if (!/^[\w+.?=/*-]+$/.test(pattern)) {
    throw invalid(`no store path can match ${quote(pattern)}; the only wildcard is *`);
  }
  const whole = pattern.replace(/\/+$/, "");
  // A link such as ./result, or a file inside a path, stands for that path.
  const place = whole.includes("/") && existsSync(whole) ? realpathSync(whole) : whole;
  return {
    flag: `--exclude ${pattern}`,
    applies({ path }, storeDir) {
      const [name, absolute] = [namePart(path), absolutePath(path, storeDir)];
      if (pattern.includes("*"))
        return matches(
          whole,
          pattern.includes("/") ? absolute : /^[0-9a-z]{32}/.test(pattern) ? path : name,
        );
      const liesInside = (file: string): boolean => `${file}/`.startsWith(`${absolute}/`);
      return (
        name.includes(pattern) ||
        [path, path.split("-")[0]].includes(whole) ||
        [whole, place].some(liesInside)
      );
    },
  };
}

/** A key's name is taken on trust. With a whole public key, the signature is checked. */
export function signedBy(text: string): Filter {
  if (!/^\S+$/.test(text)) throw invalid("expected one public key, or its name");
  const key = text.includes(":") ? PublicKey.parse(text) : undefined;
  return {
    flag: `--skip-signed-by ${key?.name ?? text}`,
    applies: (info, storeDir) =>
      key
        ? isSignedBy(info, [key], storeDir)
        : info.signatures.some((signature) => signatureParts(signature).name === text),
  };
}

export function hintAbout(sending: readonly PathInfo[], storeDir: StoreDir): string | undefined {
  const filter = signedBy(NIXOS_KEY);
  const { length } = sending.filter((info) => filter.applies(info, storeDir));
  if (length === 0) return undefined;
  return (
    `narthex: hint: cache.nixos.org has signed ${plural(length, "path")} of these. To leave ` +
    `such paths out, make it an upstream of the cache, or pass ${filter.flag}`
  );
}
