import type { Child, FC } from "hono/jsx";
import { formatSize } from "../../codec/quantities.ts";
import { notFound } from "../../errors.ts";
import { readableCaches } from "../../http/services.ts";
import { formatHash } from "../../nix/hash.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import type { PathHash, StorePath } from "../../nix/store-path.ts";
import { hashPart, isStorePath, namePart } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import type { PathRecord } from "../../store/documents/record.ts";
import { restorePaths } from "../../store/ingest/restore.ts";
import { splitName } from "../../store/queries/order.ts";
import { findElsewhere } from "../../store/upstream/upstreams.ts";
import { Form } from "../fields.tsx";
import { undoableUntil } from "../format.ts";
import { cacheLink, pathLink } from "../links.ts";
import type { Visit } from "../page.tsx";
import { Card, Empty, Facts, Warnings } from "../parts.tsx";
import type { View } from "../render.tsx";
import { PathHeading, References } from "./path-view.tsx";
import { isRefusal } from "./refusal.tsx";

export const RestoreForm: FC<{
  cache: { name: string };
  paths: readonly string[];
  until: number;
}> = ({ cache, paths, until }) => (
  <Form
    action={cacheLink(cache, "paths/restore")}
    values={{ listed: paths.join(" ") }}
    button="Restore"
  >
    <p>{undoableUntil(until)}</p>
  </Form>
);

async function elsewhereCards(
  visit: Visit,
  info: PathInfo,
  ancestor: Cache | undefined,
): Promise<Child> {
  const mayOpen = ancestor && (await readableCaches(visit)).some(({ id }) => id === ancestor.id);
  const holder = mayOpen ? (
    <a href={pathLink(ancestor, info.path)}>
      The cache {ancestor.name}, which this one inherits from
    </a>
  ) : ancestor ? (
    "A cache that this one inherits from"
  ) : (
    "An upstream of this cache"
  );
  return (
    <>
      <Card title="This cache offers it, and does not hold it">
        <Facts
          rows={[
            ["Held by", holder],
            ["NAR size", formatSize(info.narSize)],
            ["NAR hash", <code>{formatHash(info.narHash)}</code>],
          ]}
        />
      </Card>
      <References cache={visit.cache} info={info} />
    </>
  );
}

async function restoreCard(
  { cache, caller, store }: Visit,
  { info, status }: PathRecord,
): Promise<Child> {
  if (status.state !== "removed" || !(await caller.may("delete", cache.settings))) return undefined;
  try {
    await restorePaths(cache, [info.path], { dryRun: true });
  } catch (error) {
    if (!isRefusal(error)) throw error;
    return <Warnings warnings={[error.message]} />;
  }
  return (
    <Card title="Bring it back, with what it refers to">
      <RestoreForm
        cache={cache}
        paths={[hashPart(info.path)]}
        until={status.since + store.settings.grace}
      />
    </Card>
  );
}

/**
 * Says where a path is, or what became of it. `record` is what the cache still has of it. A whole
 * name comes from another page's mention, so for that "nowhere" is an answer, and no error.
 */
export async function absentPathView(
  visit: Visit,
  asked: PathHash | StorePath,
  record: PathRecord | undefined,
): Promise<View> {
  const { cache } = visit;
  const elsewhere = await findElsewhere(cache, hashPart(asked), visit.send);
  const held = elsewhere && "holder" in elsewhere ? elsewhere : undefined;
  const info = elsewhere && ("holder" in elsewhere ? elsewhere.record.info : elsewhere.narinfo);
  const path = (info ?? record?.info)?.path ?? asked;
  if (!isStorePath(path))
    throw notFound(`the cache ${cache.name} has no path with the hash ${path}`);
  const fate = record && "reason" in record.status ? record.status : undefined;
  const body = (
    <>
      <PathHeading cache={cache} path={path} badge={fate?.state} />
      {fate && <Warnings warnings={[`this path is ${fate.state}: ${fate.reason}`]} />}
      {record && (await restoreCard(visit, record))}
      {info ? (
        await elsewhereCards(visit, info, held?.holder)
      ) : (
        <div class="card">
          <Empty title="It is not in this cache">
            Nix has to get it from another, or build it.{" "}
            <a
              href={`${cacheLink(cache, "paths")}?${new URLSearchParams({ q: splitName(namePart(path))[0] })}`}
            >
              Look for other versions.
            </a>
          </Empty>
        </div>
      )}
    </>
  );
  return {
    title: namePart(path),
    section: "Paths",
    body,
    status: elsewhere || isStorePath(asked) ? 200 : 404,
  };
}
