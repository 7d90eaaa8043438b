import { KiB, MiB, toText } from "../../codec/bytes.ts";
import { decodeJson } from "../../codec/json.ts";
import { collect, drain, limit } from "../../codec/streams.ts";
import { MAX_NARINFO_BYTES } from "../../contract/limits.ts";
import { invalid, notFound, quote } from "../../errors.ts";
import { parseNarName } from "../../nix/nar-name.ts";
import { parseNarInfo } from "../../nix/narinfo.ts";
import { parseRealisation, parseRealisationKey } from "../../nix/realisation.ts";
import { hashPart, parsePathHash, parseStorePath } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import {
  DebugInfoSchema,
  debugInfoOf,
  MAX_LOG_BYTES,
  putLog,
  putRealisation,
} from "../../store/paths/attachments.ts";
import { dropBannedUpload } from "../../store/retention/bans.ts";
import { stageUpload } from "../../store/staging/staging.ts";
import { requireRoom } from "../../store/status/quota.ts";
import { admit, Banned } from "../../store/uploads/admission.ts";
import type { RequestBody } from "../request-body.ts";
import { DEBUG_INFO_NAME } from "./attachments.ts";

const MAX_SMALL_JSON_BYTES = 256 * KiB;
const MAX_DISCARDED_BYTES = 256 * MiB;

export type Writer = (body: RequestBody) => Promise<unknown>;

/** How to store a key's body, whether it comes whole or in parts. Refuses a bad key at once. */
export function writerFor(cache: Cache, key: string): Writer {
  const [, folder, name = ""] = /^([^/]+)\/(.+)$/s.exec(key) ?? [];
  switch (folder) {
    case undefined:
      return topLevelWriter(cache, key);
    case "nar": {
      const narName = parseNarName(name);
      return async ({ stream, size, isResent }) => {
        await requireRoom(cache, size ?? 0);
        await stageUpload(cache, narName, stream, size, { isResent });
      };
    }
    case "log": {
      const derivation = parseStorePath(name);
      return ({ stream }) => putLog(cache, derivation, stream);
    }
    case "realisations":
    case "build-trace-v2": {
      const id = parseRealisationKey(key);
      return async (body) => putRealisation(cache, parseRealisation(id, await smallJson(body)));
    }
    case "debuginfo":
      if (!DEBUG_INFO_NAME.test(name)) throw invalid(`${quote(name)} is not a build id`);
      return async (body) =>
        debugInfoOf(cache).put(
          name,
          decodeJson(DebugInfoSchema, await smallJson(body), "debuginfo"),
        );
    default:
      throw notFound("not found");
  }
}

function topLevelWriter(cache: Cache, key: string): Writer {
  // Both are derived here, so what Nix sends is acknowledged and dropped.
  if (key === "nix-cache-info" || key.endsWith(".ls")) {
    return ({ stream }) => drain(limit(stream, MAX_DISCARDED_BYTES, key));
  }
  if (!key.endsWith(".narinfo")) throw notFound("not found");
  const hash = parsePathHash(key.slice(0, -".narinfo".length));
  return async ({ stream }) => {
    const text = toText(await collect(stream, MAX_NARINFO_BYTES, "the narinfo"));
    const narinfo = parseNarInfo(text, cache.settings.storeDir);
    if (hashPart(narinfo.path) !== hash) {
      throw invalid(`narinfo: StorePath ${narinfo.path} does not belong at ${key}`);
    }
    await admit(cache, narinfo).catch(async (error) => {
      if (error instanceof Banned) await dropBannedUpload(cache, narinfo);
      throw error;
    });
  };
}

function smallJson({ stream }: RequestBody): Promise<Uint8Array> {
  return collect(stream, MAX_SMALL_JSON_BYTES, "the body");
}

/** The most that a compressed body for this key may decode to. */
export function maxBytesAt({ store }: Cache, key: string): number {
  if (key.startsWith("nar/")) return store.settings.maxIngestBytes;
  if (key.startsWith("log/")) return MAX_LOG_BYTES;
  if (key.includes("/")) return MAX_SMALL_JSON_BYTES;
  return key.endsWith(".narinfo") ? MAX_NARINFO_BYTES : MAX_DISCARDED_BYTES;
}
