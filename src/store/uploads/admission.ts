import { PART_SIZE } from "../../bucket/streaming.ts";
import { randomId } from "../../codec/bytes.ts";
import { SECOND } from "../../codec/clock.ts";
import { canWrite } from "../../codec/compression/compress.ts";
import { mapConcurrently, together } from "../../codec/concurrency.ts";
import { refusalOf } from "../../contract/cache-limits.ts";
import { isHeld, isServed } from "../../contract/path-states.ts";
import { invalid, NarthexError } from "../../errors.ts";
import { equalHashes } from "../../nix/hash.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import { fingerprint, isContentAddressed, isSignedBy, type PathInfo } from "../../nix/path-info.ts";
import { hashPart, type StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { ClaimName } from "../documents/claim.ts";
import type { NamedRecipe } from "../documents/recipe.ts";
import { fileOf } from "../documents/recipe.ts";
import {
  filesOf,
  ingestionOf,
  isBanned,
  legacyOf,
  type PathRecord,
  withSources,
} from "../documents/record.ts";
import { ingestedAs } from "../nars/catalog.ts";
import { patchAheadOfPush } from "../patches/orders.ts";
import { updateReports } from "../paths/reports.ts";
import { checkSignatures, MAX_SIGNATURES, vouchedFor } from "../paths/signing.ts";
import { revive } from "../safety/flags.ts";
import { HEAD_START, readNotices } from "../safety/notices.ts";
import { findUploads, glanceAtUploads } from "../staging/staging.ts";
import { takeRoom } from "../status/quota.ts";
import { isServedElsewhere } from "../upstream/upstreams.ts";
import {
  claimFile,
  fileNamedBy,
  findHoldings,
  MissingFile,
  type NamedFile,
  naming,
} from "./named-file.ts";

/** Over twice texlive's, which has the most in nixpkgs. */
const MAX_REFERENCES = 10_000;

const MAX_SYSTEM_LENGTH = 255;

const MAX_LATER_UPLOADS = 8;

const MAX_ATTEMPTS = 10;

export class Banned extends NarthexError {}

export interface Arrival {
  /** The staged files that the narinfo's own file was made from. */
  readonly sources?: readonly NarName[];
  /** Whether the server itself has seen that this NAR suits the path, and has indexed its recipe. */
  readonly isChecked?: boolean;
  /** The recipe of that file, if the caller has installed it under a claim that still stands. */
  readonly installed?: NamedRecipe;
  /** For a path that someone else has pushed before, here or to another cache. */
  readonly authors?: Pick<PathRecord, "pushedBy" | "earlierPushes"> | undefined;
}

/**
 * Makes a path substitutable, and queues its ingestion. The first accepted content of a path
 * stays: a later narinfo for the same content adds its signatures, and any other changes nothing.
 * Only a path that could not be checked gives way, to a push that passes the check.
 */
export async function admit(
  cache: Cache,
  narinfo: NarInfo,
  arrival: Arrival = {},
): Promise<PathRecord> {
  checkAdmissible(cache, narinfo);
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const record = await tryToAdmit(cache, narinfo, arrival);
    if (record) return record;
  }
  throw new NarthexError("conflict", `${narinfo.path} is being removed; push it again later`);
}

/** For a file that the server has put there. No claim protected it, so a collection may have taken it. */
export async function admitOwnFile(
  cache: Cache,
  info: PathInfo,
  file: NarName,
  arrival: Arrival,
): Promise<PathRecord> {
  try {
    return await admit(cache, naming(info, file), arrival);
  } catch (cause) {
    if (!(cause instanceof MissingFile)) throw cause;
    throw new NarthexError("conflict", `a collection took the NAR of ${info.path}; try again`, {
      cause,
    });
  }
}

/** The checks that need nothing from the bucket. */
export function checkAdmissible({ settings }: Cache, info: PathInfo): void {
  checkSignatures(info.signatures);
  if (info.narSize === 0) throw invalid("NarSize cannot be 0");
  if (info.references.length > MAX_REFERENCES) {
    throw new NarthexError("too-large", `a path has at most ${MAX_REFERENCES} references`);
  }
  if ((info.system?.length ?? 0) > MAX_SYSTEM_LENGTH) {
    throw new NarthexError("too-large", `System has at most ${MAX_SYSTEM_LENGTH} characters`);
  }
  if (info.ca) {
    if (isContentAddressed(info, settings.storeDir)) return;
    throw invalid(`narinfo: CA does not explain the path ${info.path}`);
  }
  const trusted = settings.trustedUploaders;
  if (trusted.length > 0 && !isSignedBy(info, trusted, settings.storeDir)) {
    const names = trusted.map(({ name }) => name).join(", ");
    throw new NarthexError(
      "forbidden",
      `${info.path} is not content-addressed, and not signed by a trusted uploader (${names})`,
    );
  }
}

/** Throws if the cache's limits or a ban keep a new path out. `record` is the one that it has now. */
export function checkWanted({ settings }: Cache, info: PathInfo, record?: PathRecord): void {
  const refusal = settings.limits && refusalOf(settings.limits, info);
  if (refusal) throw refusal;
  if (!isBanned(record, info.narHash)) return;
  const message = `this build of ${info.path} was deleted and banned; delete it from your store, and build it again`;
  throw new Banned("forbidden", message);
}

/** Returns nothing if the path stopped being served meanwhile. */
async function mergeSignatures(
  cache: Cache,
  offered: PathInfo,
  upload?: NamedFile,
  sources: readonly NarName[] = [],
): Promise<PathRecord | undefined> {
  const { storeDir } = cache.settings;
  let served: PathRecord | undefined;
  const merged = await cache.changePath(hashPart(offered.path), (record) => {
    served = isServed(record.status.state) ? record : undefined;
    const { info } = record;
    if (!served) return undefined;
    const brought = [...filesOf(record), ...sources, ...(upload ? [upload.name] : [])];
    if (fingerprint(info, storeDir) !== fingerprint(offered, storeDir)) {
      const noted = withSources(record, brought);
      return noted === record ? undefined : noted;
    }
    const signatures = [...new Set([...info.signatures, ...offered.signatures])];
    const laterUploads = upload ? withUpload(record, upload) : record.laterUploads;
    const noted = withSources({ ...record, laterUploads }, brought);
    const addsNothing =
      signatures.length === info.signatures.length &&
      laterUploads === record.laterUploads &&
      noted.sources === record.sources;
    if (addsNothing && !record.expiring) return undefined;
    const kept = signatures.slice(0, Math.max(MAX_SIGNATURES, info.signatures.length));
    // Whoever pushes a path again still wants it.
    return { ...noted, info: { ...info, signatures: kept }, expiring: undefined };
  });
  return merged ?? served;
}

function withUpload(
  { file, upload, laterUploads }: PathRecord,
  added: NamedFile,
): PathRecord["laterUploads"] {
  const known = [file, upload, ...(laterUploads ?? [])];
  if (!canWrite(added.compression) || known.some((each) => each?.name === added.name))
    return laterUploads;
  return [...(laterUploads ?? []), added].slice(-MAX_LATER_UPLOADS);
}

/**
 * Nix waits for each call, so there are usually just two in a row: the claim, together with a look
 * at what the path needs, and then the record. Returns nothing if it lost a race.
 */
async function tryToAdmit(
  cache: Cache,
  narinfo: NarInfo,
  { sources = [], isChecked = false, installed, authors }: Arrival,
): Promise<PathRecord | undefined> {
  const { store } = cache;
  const hash = hashPart(narinfo.path);
  let named: NamedFile;
  try {
    named = fileNamedBy(narinfo);
  } catch (error) {
    // Signatures need no file.
    return (await mergeSignatures(cache, narinfo)) ?? Promise.reject(error);
  }
  const references = narinfo.references.filter((path) => path !== narinfo.path);
  const claim = randomId();
  const claimName: ClaimName = `${hash}.${claim}`;
  const needs = {
    narHash: narinfo.narHash,
    file: named.name,
    references: references.map(hashPart),
  };
  // Once a pending record may exist, the claim must stay even if this request fails.
  let needsClaim = false;
  let hasClaim = !installed;
  try {
    const began = store.clock.now();
    const writeClaim = async (): Promise<boolean> => {
      if (installed) return true;
      await cache.claims.put(claimName, needs);
      return store.clock.now() - began < 0.8 * HEAD_START;
    };
    const keepReferences = (): Promise<unknown> =>
      mapConcurrently(references, (reference) => keepReference(cache, reference));
    const isLarge = (narinfo.fileSize ?? 0) > PART_SIZE;
    const [wasPrompt, replaced, earlyNotices, holdings, keptEarly] = await together(
      writeClaim(),
      cache.paths.readToHeal(hash),
      readNotices(cache),
      installed
        ? Promise.resolve(undefined)
        : findHoldings(cache, named.name, isLarge ? findUploads : glanceAtUploads),
      // A failure here matters only to a new path, and then it comes again below.
      keepReferences().then(
        () => true,
        () => false,
      ),
    );
    const served =
      replaced?.value && isServed(replaced.value.status.state) ? replaced.value : undefined;
    const isUploaded = Boolean(holdings?.uploads.length);
    const challenges =
      served?.status.state === "unchunked" &&
      (isChecked || (isUploaded && !repeats(served, narinfo, named)));
    if (served && !challenges)
      return await mergeSignatures(cache, narinfo, isUploaded ? named : undefined, sources);

    checkWanted(cache, narinfo, replaced?.value);

    const looksCount = wasPrompt && earlyNotices.isQuiet && keptEarly;
    const [notices] = looksCount
      ? [earlyNotices]
      : await together(readNotices(cache), keepReferences());
    if (notices.keys.has(cache.paths.prefix + hash)) {
      await store.clock.sleep(2 * SECOND);
      return undefined;
    }
    const { recipe, room, ...files } = installed
      ? { recipe: installed, file: fileOf(installed), room: fileOf(installed).size }
      : await claimFile(cache, narinfo, named, notices, looksCount ? holdings : undefined);
    await takeRoom(cache, room);
    const heals = replaced?.value && damagedRecipeOf(replaced.value, narinfo);
    const isIngested = isChecked && recipe && !heals && cache.settings.compression === "zstd";
    const fresh = vouchedFor(cache, {
      info: narinfo,
      claim,
      pushedAt: store.clock.now(),
      pushedBy: cache.author,
      ...(replaced?.value && legacyOf(replaced.value)),
      ...authors,
      ...files,
      heals,
      status: isIngested ? ingestedAs(recipe) : { state: "pending" },
    });
    const inherited = replaced?.value ? filesOf(replaced.value) : [];
    const record = withSources(fresh, [...inherited, ...sources]);
    const awaitsItsTurn = served && !isIngested;
    needsClaim = true;
    if (awaitsItsTurn) await cache.claims.put(claimName, { ...needs, replacement: record });
    else {
      // The cron finds a pending path by its own claim.
      if (installed && !isIngested) {
        hasClaim = true;
        await cache.claims.put(claimName, needs);
      }
      needsClaim =
        (await cache.paths.swap(hash, replaced, record)) !== undefined ||
        (await cache.paths.get(hash))?.claim === claim;
    }
    if (!needsClaim) return undefined;
    if (isIngested) {
      if (served) await store.listener?.pathChanged(cache.id, hash);
      if (replaced) await updateReports(cache, hash, record);
      needsClaim = false;
      await patchAheadOfPush(cache, narinfo.path);
    } else await store.enqueue([{ type: "ingest", cache: cache.id, path: hash, claim }]);
    return awaitsItsTurn ? await mergeSignatures(cache, narinfo) : record;
  } finally {
    // A claim that stays is dropped by the cron.
    if (hasClaim && !needsClaim) await cache.claims.delete([claimName]).catch(() => {});
  }
}

function repeats({ file, info }: PathRecord, offered: PathInfo, named: NamedFile): boolean {
  return (
    file.name === named.name &&
    equalHashes(info.narHash, offered.narHash) &&
    info.narSize === offered.narSize
  );
}

function damagedRecipeOf(replaced: PathRecord, { narHash }: NarInfo): NarName | undefined {
  return equalHashes(replaced.info.narHash, narHash)
    ? (ingestionOf(replaced)?.recipe ?? replaced.heals)
    : undefined;
}

/** A reference that the cache never had is allowed: it may live in another cache. */
async function keepReference(cache: Cache, reference: StorePath): Promise<void> {
  const state = (await revive(cache, hashPart(reference)))?.status.state;
  if (state && isHeld(state)) return;
  // A pin here may be about to need it.
  for (const ancestor of cache.ancestors) await revive(ancestor, hashPart(reference));
  if (state !== "removed") return;
  // Nix has seen it resolve here, and so would never push it again.
  if (await isServedElsewhere(cache, hashPart(reference))) return;
  throw new NarthexError(
    "conflict",
    `the reference ${reference} was removed from this cache; push it again, with nix copy --refresh or narthex push`,
  );
}
