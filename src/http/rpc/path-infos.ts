import { rootFromProto } from "../../castore/node.ts";
import { EMPTY } from "../../codec/bytes.ts";
import { notFound } from "../../errors.ts";
import { renderNar } from "../../nar-tree/render.ts";
import { Hasher } from "../../nix/hash.ts";
import { PathInfoService } from "../../store/proto/store_pb.ts";
import { CachePathInfos } from "../../store/services/cache-path-infos.ts";
import { pathFromProto, pathHashFromBytes, pathToProto } from "../../store/services/messages.ts";
import { forEveryCache, type Route } from "../route.ts";
import { composedPathInfos } from "../services.ts";
import { rpc } from "./rpc.ts";

export const PATH_INFO_RPCS: readonly Route[] = forEveryCache([
  rpc({
    method: PathInfoService.method.get,
    access: "read",
    summary: "A path's metadata and root",
    implement:
      (call) =>
      async ({ byWhat }) => {
        const { cache, trees } = call;
        const hash = pathHashFromBytes(byWhat.value ?? EMPTY);
        const path =
          (await new CachePathInfos(cache, trees).get(hash)) ??
          (await composedPathInfos(call, cache)?.get(hash));
        if (!path) throw notFound("no such path");
        return pathToProto(path);
      },
  }),
  rpc({
    method: PathInfoService.method.put,
    access: "write",
    summary: "Adds a path whose content is in the castore; it needs castore-read too",
    implement:
      ({ cache, trees, caller }) =>
      async (message) => {
        // Whoever may name content by its digest can then download it as a NAR.
        await caller.require("castore-read");
        return pathToProto(await new CachePathInfos(cache, trees).put(pathFromProto(message)));
      },
  }),
  rpc({
    method: PathInfoService.method.list,
    access: "read",
    summary: "Every path of the cache",
    implement: ({ cache, trees }) =>
      async function* () {
        for await (const path of new CachePathInfos(cache, trees).list()) yield pathToProto(path);
      },
  }),
  rpc({
    method: PathInfoService.method.calculateNAR,
    access: "castore-read",
    summary: "The size and hash of a tree's NAR",
    implement:
      ({ trees, config }) =>
      async (entry) => {
        const nar = await renderNar(trees, rootFromProto(entry), config);
        const hasher = new Hasher();
        for await (const piece of nar.read()) hasher.update(piece);
        return { narSize: BigInt(nar.size), narSha256: hasher.finish().digest };
      },
  }),
]);
