import { readClosure, writeClosure } from "../../castore/closure-format.ts";
import { parseDigest } from "../../castore/digest.ts";
import type { Directory } from "../../castore/directory.ts";
import type { DirectoryGraph } from "../../castore/graph.ts";
import type { Layout } from "../../castore/layout.ts";
import { LeavesFirstValidator } from "../../castore/validators.ts";
import { type ByteStream, coalesce, collect } from "../../codec/streams.ts";
import { ClosureQuery, StoredDirectorySchema } from "../../contract/castore.ts";
import { MAX_BODY_BYTES, MAX_JSON_BYTES } from "../../contract/limits.ts";
import { notFound } from "../../errors.ts";
import { sendDownload } from "../download.ts";
import { readBody } from "../request-body.ts";
import { type Route, route } from "../route.ts";
import { decodeJsonClosure, writeJsonClosure } from "./closure-json.ts";
import { CONTENT_HEADERS, OCTET_STREAM } from "./content.ts";

const JSON_TYPE = "application/json";

function namesJson({ headers }: Request, header: "Accept" | "Content-Type"): boolean {
  return headers.get(header)?.toLowerCase().includes(JSON_TYPE) ?? false;
}

async function readUpload(request: Request, layout: Layout): Promise<DirectoryGraph> {
  const { stream } = readBody(request, MAX_BODY_BYTES);
  return namesJson(request, "Content-Type")
    ? decodeJsonClosure(await collect(stream, MAX_JSON_BYTES, "the body"), layout)
    : readClosure(stream, new LeavesFirstValidator(layout));
}

async function* writeFramed(directories: Iterable<Directory>): ByteStream {
  yield* writeClosure(directories);
}

export const DIRECTORY_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/api/v1/directories/:digest",
    access: "castore-read",
    summary: "A closure, root first: framed Directory messages, or JSON if Accept asks for it",
    query: ClosureQuery,
    produces: OCTET_STREAM,
    async handle({ castore, param, query, request }) {
      const digest = parseDigest(param("digest"));
      const graph = await castore.directories.get(digest);
      if (!graph) throw notFound(`no closure has the root ${digest}`);
      const directories = query.order === "root-first" ? graph.rootFirst() : graph.leavesFirst();
      const asJson = namesJson(request, "Accept");
      return sendDownload(request, {
        contentType: asJson ? JSON_TYPE : OCTET_STREAM,
        etag: `"${digest}${asJson ? ".json" : ""}"`,
        headers: { ...CONTENT_HEADERS, Vary: "Accept" },
        read: () => coalesce((asJson ? writeJsonClosure : writeFramed)(directories)),
      });
    },
  }),
  route({
    method: "PUT",
    path: "/api/v1/directories",
    access: "castore-write",
    summary: "Store a closure, leaves first: framed Directory messages, or JSON by Content-Type",
    accepts: OCTET_STREAM,
    result: StoredDirectorySchema,
    async handle({ castore, config, request }) {
      const graph = await readUpload(request, config.layout);
      await castore.directories.put(graph);
      return { digest: graph.root.digest, size: graph.root.size };
    },
  }),
];
