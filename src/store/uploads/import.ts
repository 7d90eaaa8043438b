import type { ByteStream } from "../../codec/streams.ts";
import { isServed } from "../../contract/path-states.ts";
import { checkedEvents } from "../../nix/nar/checked-events.ts";
import { writeNar } from "../../nix/nar/writer.ts";
import type { NarName } from "../../nix/nar-name.ts";
import { makeNarName } from "../../nix/nar-name.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { hashPart } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { PathRecord } from "../documents/record.ts";
import { stagePlainNar } from "../staging/staging.ts";
import { requireRoom } from "../status/quota.ts";
import { admit, checkAdmissible, checkWanted } from "./admission.ts";
import { naming } from "./named-file.ts";

/** Adds a path whose plain NAR comes from anywhere but an upload: chunks, a castore tree, an upstream. */
export async function importPath(
  cache: Cache,
  info: PathInfo,
  nar: ByteStream,
  sources: readonly NarName[] = [],
): Promise<PathRecord> {
  const name = await importNar(cache, info, nar);
  return admit(cache, { ...naming(info, name), fileSize: info.narSize }, { sources });
}

/** It is staged under its NarHash, so it is verified before it is published. */
export async function importNar(cache: Cache, info: PathInfo, nar: ByteStream): Promise<NarName> {
  checkAdmissible(cache, info);
  const record = (await cache.paths.readToHeal(hashPart(info.path)))?.value;
  if (!record || !isServed(record.status.state)) {
    checkWanted(cache, info, record);
    // What it will take is not known yet, but a full cache has room for nothing.
    await requireRoom(cache, 1);
  }
  const name = makeNarName(info.narHash, "none");
  // A content address may be all that vouches for the NarHash, so it cannot wait for ingestion.
  const checked = info.ca ? writeNar(checkedEvents(info, nar)) : nar;
  await stagePlainNar(cache, name, checked, info.narSize);
  return name;
}
