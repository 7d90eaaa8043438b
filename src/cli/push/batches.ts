import type { BatchedPath } from "../../client/uploads.ts";
import { KiB, MiB } from "../../codec/bytes.ts";
import { sumOf } from "../../codec/quantities.ts";
import { compressFrame } from "../../codec/zstd-frame.ts";
import { MAX_BATCH_REFERENCES } from "../../contract/limits.ts";
import { hashOf } from "../../nix/hash.ts";
import { makeNarName } from "../../nix/nar-name.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { type Group, inGroups } from "../../nix/schedule.ts";
import type { StoreDir } from "../../nix/store-path.ts";
import { narInfoText } from "./whole.ts";

/** About one piece, so the cache would seldom have a part of it. Its file fits a batch even if zstd gains nothing. */
const SMALL_NAR = 500 * KiB;

/** So that its narinfo is small too. */
const FEW_REFERENCES = 200;

/** The server takes about eight paths a second from one request. */
const BATCH_PATHS = 32;
const BATCH_BYTES = 6 * MiB;

const ZSTD_LEVEL = 9;

function isSmall({ narSize, references }: PathInfo): boolean {
  return narSize <= SMALL_NAR && references.length <= FEW_REFERENCES;
}

/** Small paths in batches, sized to give all `jobs` an equal share. Any other path goes alone. */
export function inBatchesFor(jobs: number, infos: readonly PathInfo[]): Group[] {
  const share = infos.filter(isSmall).length / jobs;
  const size = Math.ceil(share / Math.ceil(share / BATCH_PATHS));
  return inGroups(
    infos,
    (group) =>
      group.length <= size &&
      group.every(isSmall) &&
      sumOf(group, ({ narSize }) => narSize) <= BATCH_BYTES &&
      sumOf(group, ({ references }) => references.length) <= MAX_BATCH_REFERENCES,
  );
}

export function batched(info: PathInfo, nar: Uint8Array, storeDir: StoreDir): BatchedPath {
  const file = compressFrame(nar, ZSTD_LEVEL);
  const name = makeNarName(hashOf(file), "zstd");
  return { narinfo: narInfoText(info, { name, size: file.length }, storeDir), file };
}
