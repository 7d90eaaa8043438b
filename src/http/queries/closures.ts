import { KiB } from "../../codec/bytes.ts";
import { mapAhead } from "../../codec/concurrency.ts";
import { ChainSchema, ClosureSchema } from "../../contract/queries.ts";
import { NarthexError } from "../../errors.ts";
import { type ExportedPath, writeExport } from "../../nix/export.ts";
import { parsePathHash } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import { absoluteIn } from "../../store/cache.ts";
import { readPathNar } from "../../store/content/path-content.ts";
import { type Closure, readClosure, whyDepends } from "../../store/queries/closure.ts";
import { requirePath } from "../../store/queries/path.ts";
import { sendDownload } from "../download.ts";
import { type Route, route } from "../route.ts";
import { PATH_ROUTE, requestedPath } from "./paths.ts";

/** With the closure's own reads, this stays under the subrequests that wrangler.toml asks for. */
const MAX_EXPORT_CALLS = 70_000;

/** About 1 GiB, or 1,300 paths. */
const MAX_STRANGERS_CALLS = 4000;

/** Half of what pieces average, to be safe. */
const BYTES_PER_CALL = 256 * KiB;

/** Its record, its recipe, and at least one piece. */
const CALLS_PER_PATH = 3;

async function checkExportable(cache: Cache, { members, narSize }: Closure): Promise<void> {
  const most = (await cache.isForStranger()) ? MAX_STRANGERS_CALLS : MAX_EXPORT_CALLS;
  if (members.length * CALLS_PER_PATH + narSize / BYTES_PER_CALL <= most) return;
  const message = "the closure is too large for one request; `narthex export` has no such limit";
  throw new NarthexError("too-large", message);
}

async function* exported(cache: Cache, { members }: Closure): AsyncGenerator<ExportedPath> {
  const absolute = absoluteIn(cache);
  const records = mapAhead(members.toReversed(), ({ hash }) => requirePath(cache, hash));
  for await (const record of records) {
    const { path, references, deriver } = record.info;
    yield {
      path: absolute(path),
      references: references.map(absolute),
      deriver: deriver ? absolute(deriver) : null,
      nar: readPathNar(cache, record),
    };
  }
}

export const CLOSURE_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: `${PATH_ROUTE}/closure`,
    access: "read",
    summary: "A path and all that it depends on, in topological order",
    result: ClosureSchema,
    async handle(call) {
      const { members, missing, ...sizes } = await readClosure(
        call.cache,
        await requestedPath(call),
      );
      const absolute = absoluteIn(call.cache);
      const paths = members.map(({ path }) => absolute(path));
      return { paths, missing: missing.map(absolute), ...sizes };
    },
  }),
  route({
    method: "GET",
    path: `${PATH_ROUTE}/why/:other`,
    access: "read",
    summary: "A shortest chain of references from this path to another",
    result: ChainSchema,
    async handle(call) {
      const dependency = parsePathHash(call.param("other"));
      const chain = await whyDepends(call.cache, await requestedPath(call), dependency);
      return { chain: chain.map(absoluteIn(call.cache)) };
    },
  }),
  route({
    method: "GET",
    path: `${PATH_ROUTE}/export`,
    access: "read",
    summary: "A path's closure, for nix-store --import",
    produces: "application/octet-stream",
    async handle(call) {
      const record = await requestedPath(call);
      const closure = await readClosure(call.cache, record);
      await checkExportable(call.cache, closure);
      return sendDownload(call.request, {
        contentType: "application/octet-stream",
        headers: { "Content-Disposition": `attachment; filename="${record.info.path}.closure"` },
        read: () => writeExport(exported(call.cache, closure)),
      });
    },
  }),
];
