import { KiB, MiB } from "../codec/bytes.ts";

// The bounds that both ends of a request must know. docs/limits.md lists them for users.

/** Cloudflare's own limit on a request body. */
export const MAX_BODY_BYTES = 100_000_000;

export const MAX_JSON_BYTES = 8 * MiB;

/** Five times the largest in nixpkgs, texlive's. */
export const MAX_NARINFO_BYTES = MiB;

/** Of one upload in parts, as in S3. */
export const MAX_PARTS = 10_000;

/** Each chunk is one read, and this leaves over half of the default 10,000 for the rest. */
export const MAX_COMMIT_CHUNKS = 4000;

export const MAX_CHECKED_PATHS = 500;

/** Each digest costs one bucket call. */
export const MAX_MISSING_DIGESTS = 1000;

/** Of one NAR that is pushed as differences: about 10 GB. */
export const MAX_PUSH_PIECES = 20_000;

/** The NARs, and the uploads, that one such push may draw on. Each is read side by side. */
export const MAX_PUSH_SOURCES = 8;

/** Of one batch of small paths. Each costs about eight bucket calls, and each reference one. */
export const MAX_BATCH_PATHS = 100;
export const MAX_BATCH_REFERENCES = 2000;

/** The Worker holds 2 MiB of a batch's files, and up to 32 narinfos, at a time. */
export const MAX_BATCHED_FILE_BYTES = MiB / 2;
export const MAX_BATCHED_NARINFO_BYTES = MiB / 16;

/** Of one batch of small downloads. Each costs a few bucket calls, and is held in memory. */
export const MAX_PULLED_TOGETHER = 32;
export const MAX_PULLED_NAR_BYTES = 4 * MiB;

/** The bases that a client may offer for one path. */
export const MAX_BASES = 2;

/** Of one order to make patches. It must fit in a queue message. */
export const MAX_ORDERED_PATCHES = 400;
export const MAX_ORDERED_MANIFESTS = 8;

/** A patch for a smaller NAR file would not repay its write. */
export const LEAST_PATCHED_BYTES = 16 * KiB;
