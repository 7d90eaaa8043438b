import { Code, ConnectError, createClient } from "@connectrpc/connect";
import { universalClientResponseFromFetch } from "@connectrpc/connect/protocol";
import { createTransport as connect } from "@connectrpc/connect/protocol-connect";
import { createTransport as grpcWeb } from "@connectrpc/connect/protocol-grpc-web";
import { digestToBytes } from "../../../src/castore/digest.ts";
import { LAYOUTS } from "../../../src/castore/layout.ts";
import { BlobService, DirectoryService } from "../../../src/castore/proto/castore_pb.ts";
import { concat } from "../../../src/codec/bytes.ts";
import { toArray } from "../../../src/codec/concurrency.ts";
import { drain, streamOf } from "../../../src/codec/streams.ts";
import { fileOffsets } from "../../../src/nar-tree/outline.ts";
import { NarSplitter } from "../../../src/nar-tree/splitter.ts";
import { readNar } from "../../../src/nix/nar/reader.ts";
import { fromNix32 } from "../../../src/nix/nix32.ts";
import { PathInfoService } from "../../../src/store/proto/store_pb.ts";
import {
  blobContent,
  blobMessages,
  directoryMessages,
  pathFromProto,
  pathToProto,
} from "../../../src/store/services/messages.ts";

export const PROTOCOLS = { "gRPC-Web": grpcWeb, Connect: connect };

/** Generated clients for a server, as the admin unless `token` says otherwise; `null` is nobody. */
export function rpcClients(server, { token = server.token, base = "", protocol = grpcWeb } = {}) {
  const authorise = (next) => (request) => {
    if (token) request.header.set("Authorization", `Bearer ${token}`);
    return next(request);
  };
  const transport = (baseUrl) =>
    protocol({
      baseUrl,
      async httpClient({ url, method, header, body }) {
        // Otherwise fetch asks for gzip and decodes it, and the library is left with the header.
        header.set("Accept-Encoding", "identity");
        const response = await fetch(url, { method, headers: header, body: await whole(body) });
        return universalClientResponseFromFetch(response);
      },
      interceptors: [authorise],
      useBinaryFormat: true,
      acceptCompression: [],
      sendCompression: null,
      compressMinBytes: 0,
      readMaxBytes: 2 ** 30,
      writeMaxBytes: 2 ** 30,
    });
  const blobs = createClient(BlobService, transport(server.url));
  const directories = createClient(DirectoryService, transport(server.url));
  const paths = createClient(PathInfoService, transport(server.url + base));
  const putBlob = async (bytes) => (await blobs.put(blobMessages(streamOf(bytes)))).digest;
  return {
    blobs,
    directories,
    paths,
    putBlob,
    readBlob: (digest) => whole(blobContent(blobs.read({ digest: digestToBytes(digest) }))),
    getPath: async (hash) =>
      pathFromProto(await paths.get({ byWhat: { case: "byOutputHash", value: fromNix32(hash) } })),
    putPath: async (info, root) => pathFromProto(await paths.put(pathToProto({ info, root }))),
    /** Puts a NAR's files and directories, and returns its root. */
    async putTree(nar) {
      const tree = await treeOf(nar);
      for (const { file, offset } of fileOffsets(tree))
        await putBlob(nar.subarray(offset, offset + file.size));
      if (tree.graph) await directories.put(directoryMessages(tree.graph.leavesFirst()));
      return tree.root;
    },
  };
}

export async function treeOf(nar, layout = LAYOUTS.default) {
  const splitter = new NarSplitter(layout);
  await drain(splitter.split(readNar(streamOf(nar))));
  return splitter.tree();
}

/** The name of the code that a call, or a stream, ends with. */
export function codeOf(call) {
  return (Symbol.asyncIterator in call ? drain(call) : call).then(
    () => "OK",
    (error) => Code[ConnectError.from(error).code],
  );
}

async function whole(pieces) {
  return concat(await toArray(pieces));
}
