import { type Digest, digestOf } from "../../castore/digest.ts";
import type { Layout } from "../../castore/layout.ts";
import type { Node } from "../../castore/node.ts";
import type { Castore } from "../../castore/services.ts";
import { TreeBuilder } from "../../castore/tree-builder.ts";
import { mapAhead } from "../../codec/concurrency.ts";
import { type ByteStream, collect, drain, streamOf } from "../../codec/streams.ts";
import { hasCode, NarthexError } from "../../errors.ts";
import { checkedEvents } from "../../nix/nar/checked-events.ts";
import type { NarEvent } from "../../nix/nar/events.ts";
import type { Cache } from "../cache.ts";
import type { PathInfoService } from "../services/path-infos.ts";
import type { BinaryCache } from "../settings.ts";
import { fetchNar, fetchOffer } from "../upstream/binary-cache.ts";
import { remoteFailure, type Send } from "../upstream/outbound.ts";
import { refuseWrite } from "./near-far.ts";

/** A Nix binary cache. A path's root is known only from its NAR, so a lookup stores all of it. */
export function nixPathInfos(
  source: BinaryCache,
  castore: Castore,
  { store, settings }: Cache,
  send: Send,
): PathInfoService {
  const { layout, maxIngestBytes } = store.settings;
  return {
    async get(hash) {
      const offer = await fetchOffer(source, hash, settings.storeDir, send);
      if (!offer) return undefined;
      const info = offer.narinfo;
      if (info.narSize > maxIngestBytes) {
        throw new NarthexError("too-large", `NarSize exceeds ${maxIngestBytes} bytes`);
      }
      try {
        const events = checkedEvents(info, fetchNar(offer, send));
        return { info, root: await storeTree(castore, layout, events) };
      } catch (error) {
        throw hasCode(error, "invalid") ? remoteFailure(source.url, error) : error;
      }
    },
    put: () => refuseWrite("nix"),
    list() {
      throw new NarthexError("unsupported", "a Nix binary cache cannot be listed");
    },
  };
}

/** Stores each file as a blob, and the directories once the events have ended without an error. */
async function storeTree(
  { blobs, directories }: Castore,
  layout: Layout,
  events: AsyncGenerator<NarEvent>,
): Promise<Node> {
  const tree = new TreeBuilder(layout);
  const seen = new Set<Digest>();

  /** Consumes the rest of a file or symlink, with its end. */
  async function* content(): ByteStream {
    for (let next = await events.next(); next.value?.type === "data"; next = await events.next()) {
      yield next.value.bytes;
    }
  }

  /** Builds the tree and streams the large files. The small ones are left to be stored abreast. */
  async function* smallFiles(): AsyncGenerator<Uint8Array> {
    for await (const event of events) {
      if (event.type === "directory") tree.enter(event.name);
      if (event.type === "end") tree.leave();
      if (event.type === "symlink") {
        await drain(content());
        tree.add(event.name, { type: "symlink", target: event.target });
      }
      if (event.type !== "file") continue;
      const { name, size, executable } = event;
      const bytes = size < layout.largeFileSize ? await collect(content(), size) : undefined;
      const digest = bytes ? digestOf(bytes) : await blobs.put(content());
      tree.add(name, { type: "file", digest, size, executable });
      if (bytes && !seen.has(digest)) yield bytes;
      seen.add(digest);
    }
  }

  await drain(mapAhead(smallFiles(), (bytes) => blobs.put(streamOf(bytes))));
  const { root, graph } = tree.finish();
  if (graph) await directories.put(graph);
  return root;
}
