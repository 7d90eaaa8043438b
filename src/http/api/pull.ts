import type { z } from "zod";
import { EMPTY, KiB } from "../../codec/bytes.ts";
import { mapAhead } from "../../codec/concurrency.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { checkAtEnd, collect, streamOf, tap } from "../../codec/streams.ts";
import { MAX_BATCHED_FILE_BYTES, MAX_PULLED_NAR_BYTES } from "../../contract/limits.ts";
import {
  OrderTakenSchema,
  PatchOrderSchema,
  PatchQuery,
  PullBatchSchema,
} from "../../contract/pull.ts";
import type { PulledPath } from "../../contract/pull-batch.ts";
import { writePulled } from "../../contract/pull-batch.ts";
import { NarthexError, notFound } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import { parsePathHash } from "../../nix/store-path.ts";
import { openNarFile } from "../../store/nars/serving.ts";
import type { Pair } from "../../store/patches/encode.ts";
import { encodeOnRequest } from "../../store/patches/encode.ts";
import type { FoundPatch } from "../../store/patches/find.ts";
import { findPatch } from "../../store/patches/find.ts";
import { findManifest, manifestName } from "../../store/patches/manifests.ts";
import { orderPatches } from "../../store/patches/orders.ts";
import { recordUse } from "../../store/paths/lookup.ts";
import { sendDownload } from "../download.ts";
import { count } from "../nix/counting.ts";
import type { Call, Route } from "../route.ts";
import { route } from "../route.ts";

const PATCH_TYPE = "application/x-narthex-patch";

export const PULL_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/api/v1/caches/:cache/manifests/:hash",
    access: "read",
    summary: "The narinfos of a path's closure in zstd, or only its own if no manifest is kept",
    produces: "application/zstd",
    async handle(call) {
      const { cache, request } = call;
      const hash = parsePathHash(call.param("hash"));
      const manifest = await findManifest(cache, hash);
      if (!manifest) throw notFound(`the cache has no path with the hash ${hash}`);
      const { root, bytes, isKept } = manifest;
      call.inBackground(recordUse(cache, root));
      count(call, {
        hits: 1,
        kept: isKept ? manifestName(hash) : undefined,
        root: { path: root.info.path, hadToken: !(await cache.isForStranger()) },
      });
      const read = (): ByteStream => streamOf(bytes);
      return sendDownload(request, { contentType: "application/zstd", size: bytes.length, read });
    },
  }),
  route({
    method: "GET",
    path: "/api/v1/caches/:cache/patches/:hash",
    access: "read",
    summary:
      "A patch that makes a path's NAR. 204 if it could be made, and 404 if there can be none",
    query: PatchQuery,
    produces: PATCH_TYPE,
    async handle(call) {
      const { cache, query, request } = call;
      const found = await findPatch(cache, { ...query, path: parsePathHash(call.param("hash")) });
      if (found.state === "none") throw notFound("there is no patch from these bases");
      if (found.state === "kept") {
        const { object } = found;
        countPatch(call, found, object.size);
        if (request.method === "HEAD") await object.discard();
        const read = (): ByteStream => object.stream();
        return sendDownload(request, { contentType: PATCH_TYPE, size: object.size, read });
      }
      if (!query.encode) return new Response(null, { status: 204 });
      if (await cache.isForStranger())
        throw new NarthexError("unauthenticated", "making a patch on request needs a token");
      let size = 0;
      const read = (): ByteStream =>
        checkAtEnd(
          tap(encodeOnRequest(cache, found.pair), ({ length }) => {
            size += length;
          }),
          () => countPatch(call, found, size),
        );
      return sendDownload(request, { contentType: PATCH_TYPE, read });
    },
  }),
  route({
    method: "POST",
    path: "/api/v1/caches/:cache/pull/batch",
    access: "read",
    summary: "Small paths in the order asked, each as a patch or as its NAR file",
    body: PullBatchSchema,
    maxBodyBytes: 32 * KiB,
    produces: "application/octet-stream",
    async handle(call) {
      const answers = mapAhead(call.body.paths, async (path) =>
        writePulled(await pullSmall(call, path)),
      );
      return sendDownload(call.request, {
        contentType: "application/octet-stream",
        read: () => answers,
      });
    },
  }),
  route({
    method: "POST",
    path: "/api/v1/caches/:cache/pull/orders",
    access: "read",
    summary: "Have manifests and patches made, and kept for the next machine",
    body: PatchOrderSchema,
    maxBodyBytes: 128 * KiB,
    result: OrderTakenSchema,
    status: 202,
    async handle({ cache, body: { manifests, patches } }) {
      const roots = manifests.map((path) => ({ path }));
      const hadToken = !(await cache.isForStranger());
      const isEmpty = roots.length + patches.length === 0;
      return { isTaken: isEmpty || (await orderPatches(cache, { roots, patches, hadToken })) };
    },
  }),
];

type BatchCall = Call<"read", unknown, z.output<typeof PullBatchSchema>>;

function countPatch(
  call: Call<"read">,
  { state, pair }: FoundPatch & { pair: Pair },
  size: number,
): void {
  const bytesSaved = Math.max(pair.target.file.size - size, 0);
  count(call, { bytesServed: size, bytesSaved, kept: state === "kept" ? pair.name : undefined });
}

/** Whatever goes wrong with one path, the client asks for that one alone, and hears why. */
async function pullSmall(
  call: BatchCall,
  { file, patch }: z.output<typeof PullBatchSchema>["paths"][number],
): Promise<PulledPath> {
  const unlessFailed = (error: unknown): undefined => {
    if (!(error instanceof NarthexError)) throw error;
  };
  const found = patch && (await findPatch(call.cache, patch).catch(unlessFailed));
  const couldBeKept = found?.state === "unmade";
  const patched = found && (await smallPatch(call, found).catch(unlessFailed));
  if (patched) return { kind: "patch", bytes: patched, couldBeKept };
  const bytes = await smallFile(call, file).catch(unlessFailed);
  if (!bytes) return { kind: "nothing", bytes: EMPTY, couldBeKept };
  const isLarge = bytes.length >= call.store.settings.packing.leastSaving;
  count(call, { bytesServed: bytes.length, file: isLarge ? file : undefined });
  return { kind: "file", bytes, couldBeKept };
}

async function smallPatch(call: BatchCall, found: FoundPatch): Promise<Uint8Array | undefined> {
  if (found.state === "none") return undefined;
  const { target, base } = found.pair;
  const isSmall = Math.max(target.info.narSize, base.info.narSize / 2) <= MAX_PULLED_NAR_BYTES;
  if (
    found.state === "unmade" &&
    (!isSmall || !call.body.encode || (await call.cache.isForStranger()))
  )
    return undefined;
  const patch =
    found.state === "kept" ? found.object.stream() : encodeOnRequest(call.cache, found.pair);
  const bytes = await collect(patch, Math.min(target.file.size, MAX_BATCHED_FILE_BYTES));
  countPatch(call, found, bytes.length);
  return bytes;
}

async function smallFile(
  { cache, edge }: Call<"read">,
  name: NarName,
): Promise<Uint8Array | undefined> {
  const copy = await edge.nar(cache.id, name);
  if (copy && "bytes" in copy) return copy.bytes;
  const file = await openNarFile(cache, name);
  if (!file?.exact || file.size > MAX_BATCHED_FILE_BYTES) return undefined;
  const bytes = file.checked ? edge.keepNar(cache.id, name, file.read(), file.size) : file.read();
  return collect(bytes, file.size);
}
