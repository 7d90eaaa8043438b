import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { basicAuth, basicAuthIn } from "../../codec/basic-auth.ts";
import { invalid, notFound } from "../../errors.ts";
import { netrcsOfNix } from "../setup/configuration.ts";
import { credentialsIn, netrcHostOf } from "../setup/netrc.ts";
import { readIfAllowed, readRaw } from "../setup/text-file.ts";
import { tokenIn } from "../token-text.ts";
import { s3Cache } from "./s3-cache.ts";
import { folderCache, type SourceCache } from "./source-cache.ts";
import { webCache } from "./web-cache.ts";

/** `address` is a store URI as Nix takes it, or a folder. */
export function openSource(address: string, netrc: string | undefined): SourceCache {
  if (address.startsWith("file://")) {
    const path = address.slice("file://".length).replace(/\?.*/s, "");
    return folderCache(
      existsSync(path) ? path : path.replace(/(%[\da-f]{2})+/gi, decodeURIComponent),
    );
  }
  if (address !== "" && !address.includes("://")) return folderCache(address);
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (url?.protocol === "s3:" && url.host) return s3Cache(url);
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw invalid("the source must be a file://, s3://, http:// or https:// cache");
  }
  const base = new URL(url.origin + url.pathname.replace(/\/*$/, "/"));
  const authorization = authorizationFor(url, netrc);
  return webCache(base, authorization ? async () => ({ authorization }) : undefined);
}

function authorizationFor(url: URL, netrc: string | undefined): string | undefined {
  const token = tokenIn(process.env.NARTHEX_SOURCE_TOKEN, "NARTHEX_SOURCE_TOKEN");
  if (token) return `Bearer ${token}`;
  const own = basicAuthIn(url);
  if (own) return own;
  if (netrc !== undefined && !existsSync(netrc)) throw notFound(`there is no file ${netrc}`);
  // `attic use` and `cachix use` leave their tokens where Nix looks.
  const usual = (): string[] => [...netrcsOfNix(), join(homedir(), ".netrc")];
  const texts = netrc === undefined ? usual().map((file) => readIfAllowed(file)) : [readRaw(netrc)];
  const found = texts
    .map((text) => credentialsIn(text, netrcHostOf(url.href)))
    .find((each) => each && !each.isDefault);
  return found && basicAuth(found.login, found.password);
}
