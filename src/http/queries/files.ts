import { getMimeType } from "hono/utils/mime";
import type { z } from "zod";
import type { FileNode } from "../../castore/node.ts";
import { toText, utf8 } from "../../codec/bytes.ts";
import type { OffsetQuery } from "../../contract/fields.ts";
import { describeNode, FileQuery, ListingSchema } from "../../contract/queries.ts";
import { namePart } from "../../nix/store-path.ts";
import { entriesIn, type Located, PathFiles, subpathText } from "../../store/queries/files.ts";
import { sendDownload } from "../download.ts";
import { pageAt } from "../paging.ts";
import { type Call, type Route, route } from "../route.ts";
import { PATH_ROUTE, requestedPath, UNTRUSTED_HEADERS } from "./paths.ts";
import { encodeName, SUBPATH_ROUTES, subpathIn } from "./subpath.ts";

/** Answers a browser that asks for a directory. */
export type DirectoryPage = (
  call: Call<"read", z.infer<typeof OffsetQuery>>,
  files: PathFiles,
  directory: Located,
) => Promise<Response>;

export function wantsHtml({ headers }: Request): boolean {
  return /\btext\/html\b/i.test(headers.get("Accept") ?? "");
}

export function fileRoutes(directoryPage: DirectoryPage): Route[] {
  return SUBPATH_ROUTES.map((suffix) =>
    route({
      method: "GET",
      path: PATH_ROUTE + suffix,
      access: "read",
      summary: "A file's bytes, with Range, or a directory's entries as JSON or HTML",
      query: FileQuery,
      result: ListingSchema,
      produces: "application/octet-stream",
      async handle(call) {
        const { request, query } = call;
        const files = await PathFiles.open(call.cache, await requestedPath(call));
        const located = files.locate(subpathIn(call.url), { followLast: !query.stat });
        const { node, subpath } = located;
        if (!query.stat && node.type === "file") {
          const name = subpath.at(-1) ?? utf8(namePart(files.record.info.path));
          return sendFile(request, files, node, name);
        }
        const response =
          !query.stat && wantsHtml(request)
            ? await directoryPage(call, files, located)
            : Response.json(listing(files, located, query));
        response.headers.set("Vary", "Accept");
        return response;
      },
    }),
  );
}

function listing(
  { tree }: PathFiles,
  { node, subpath }: Located,
  query: z.infer<typeof OffsetQuery>,
): z.infer<typeof ListingSchema> {
  const { items, next } = pageAt(entriesIn(tree, node), query);
  const entries = items.map((entry) => ({
    name: toText(entry.name),
    encodedName: encodeName(entry.name),
    ...describeNode(entry.node),
  }));
  return { ...describeNode(node), subpath: subpathText(subpath), entries, next };
}

function sendFile(
  request: Request,
  files: PathFiles,
  file: FileNode,
  name: Uint8Array,
): Promise<Response> {
  return sendDownload(request, {
    contentType: harmlessTypeOf(toText(name)),
    size: file.size,
    etag: `"${file.digest}"`,
    headers: {
      ...UNTRUSTED_HEADERS,
      "Content-Disposition": `inline; filename*=UTF-8''${encodeName(utf8(toText(name)))}`,
    },
    read: (range) => files.read(file, range),
  });
}

/** Pages, scripts, styles and SVG are sent as plain text, which no browser runs or loads. */
export function harmlessTypeOf(name: string): string {
  const type = getMimeType(name) ?? "";
  if (/^image\/(?:png|jpeg|gif|webp|avif)$/.test(type)) return type;
  return /^text\/|json|xml/.test(type) ? "text/plain; charset=utf-8" : "application/octet-stream";
}
