import type { Child, FC } from "hono/jsx";
import type { z } from "zod";
import { plural } from "../../codec/quantities.ts";
import {
  DeletionSchema,
  MAX_PATHS_PER_DELETE,
  parsePathReference,
} from "../../contract/retention.ts";
import { RETENTION_ROUTES } from "../../http/api/retention.ts";
import { requestedPath } from "../../http/queries/paths.ts";
import type { Route } from "../../http/route.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { hashPart, namePart, parseStorePath } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import type { Referrers } from "../../store/queries/referrers.ts";
import { findReferrers } from "../../store/queries/referrers.ts";
import { readPins } from "../../store/retention/roots.ts";
import type { Draft } from "../draft.ts";
import { draftOf, wordsIn } from "../draft.ts";
import { Checkbox, Form } from "../fields.tsx";
import { apiRoute, form } from "../form.ts";
import { cacheLink, pathLink } from "../links.ts";
import { page } from "../page.tsx";
import { Card, Mention, PathLink, Rows, Warnings } from "../parts.tsx";
import type { View } from "../render.tsx";
import { done } from "../render.tsx";
import { RestoreForm } from "./absent-path.tsx";
import { PATH_PAGE, pathView } from "./path-view.tsx";
import { PATHS_PAGE } from "./paths.tsx";

/** These forms name every path of a deletion. */
const MAX_FORM_BYTES = 64 * MAX_PATHS_PER_DELETE;

const DeleteForm: FC<{ cache: Cache; path: StorePath; referrers: Referrers; draft: Draft }> = ({
  cache,
  path,
  referrers: { paths, isComplete },
  draft,
}) => (
  <Form
    action={pathLink(cache, path, "/delete")}
    values={isComplete ? { listed: paths.map(hashPart).join(" ") } : {}}
    button="Delete"
    isDangerous
  >
    <p>
      The cache stops offering it.{" "}
      {!isComplete
        ? "This cache is too large to show all that depends on it, and deleting can take minutes."
        : paths.length === 0 && "No other path depends on it."}
    </p>
    {(paths.length > 0 || !isComplete) && (
      <Checkbox
        draft={draft}
        name="referrers"
        label={`Also delete all that depends on it${paths.length > 0 ? `: ${isComplete ? "" : "at least "}${plural(paths.length, "path")}` : ""}`}
        hint="Nix cannot use a path without its dependencies, so they go together."
        isRequired={paths.length > 0}
      />
    )}
    <Checkbox
      draft={draft}
      name="ban"
      label="Ban this NAR"
      hint="Otherwise any machine that has the path can push it again. A rebuild with other content is still taken. A banned path cannot be restored until narthex unban."
    />
  </Form>
);

/** Why the deletion would be refused. */
async function obstaclesTo(cache: Cache, paths: readonly StorePath[]): Promise<Child[]> {
  if (paths.length > MAX_PATHS_PER_DELETE)
    return [
      `That is ${plural(paths.length, "path")}, and too many for a page. Use narthex rm --referrers.`,
    ];
  const { pinned } = await readPins(cache);
  return paths
    .filter((path) => pinned.has(hashPart(path)))
    .map((path) => (
      <>
        <PathLink cache={cache} path={path} /> is pinned as {pinned.get(hashPart(path))}.{" "}
        <a href={cacheLink(cache, "pins")}>Unpin it first.</a>
      </>
    ));
}

const CONFIRMATION_PAGE = page({
  path: `${PATH_PAGE}/delete`,
  summary: "Asks whether to delete a path, and shows what depends on it",
  needs: { access: "delete", alsoNeeds: "read" },
  async show(visit, refused) {
    const { cache } = visit;
    const record = await requestedPath(visit);
    const { path } = record.info;
    const referrers = await findReferrers(cache, hashPart(path));
    const obstacles = await obstaclesTo(cache, [path, ...referrers.paths]);
    const draft = draftOf("delete", refused);
    // The list may have changed since the tick.
    draft.values.delete("referrers");
    const content = (
      <>
        {obstacles.length > 0 ? (
          <Card title="It cannot be deleted yet">
            <Rows items={obstacles} />
          </Card>
        ) : (
          <Card title={`Delete ${namePart(path)}?`}>
            <DeleteForm cache={cache} path={path} referrers={referrers} draft={draft} />
          </Card>
        )}
        {referrers.paths.length > 0 && (
          <Card title="What depends on it">
            <Rows items={referrers.paths.map((each) => <PathLink cache={cache} path={each} />)} />
          </Card>
        )}
      </>
    );
    return pathView(cache, record, "Delete", content);
  },
});

function deletedView(
  cache: { name: string },
  deletion: z.infer<typeof DeletionSchema>,
  isBanned: boolean,
): View {
  const { deleted, final = [], restorableUntil } = deletion;
  const paths = deleted.map((path) => parseStorePath(path.slice(path.lastIndexOf("/") + 1)));
  const restorable = paths.filter((_, index) => !final.includes(deleted[index] ?? ""));
  const body = (
    <>
      <h1>Deleted {plural(paths.length, "path")}</h1>
      <Warnings
        warnings={[
          ...(isBanned ? ["the ban lasts until narthex unban"] : []),
          ...final.map((path) => `${path} was not ingested, and so cannot be restored`),
        ]}
      />
      <div class="card">
        <Rows items={paths.map((path) => <Mention cache={cache} path={path} />)} />
        {!isBanned && restorableUntil && restorable.length > 0 && (
          <RestoreForm
            cache={cache}
            paths={restorable.map(hashPart)}
            until={Date.parse(restorableUntil)}
          />
        )}
      </div>
    </>
  );
  const outcome = paths.length > 1 ? "deleted-all" : "deleted";
  return { title: "Deleted", section: "Paths", outcome, address: cacheLink(cache, "paths"), body };
}

export const DELETION_ROUTES: readonly Route[] = [
  CONFIRMATION_PAGE,
  form({
    name: "delete",
    path: CONFIRMATION_PAGE.path,
    summary: "Deletes a path, and if asked all that was shown to depend on it",
    api: apiRoute(RETENTION_ROUTES, "POST", "/caches/:cache/deletions"),
    page: CONFIRMATION_PAGE,
    maxBytes: MAX_FORM_BYTES,
    async submit({ values, param, callApi }) {
      const paths = [param("hash")];
      const body = {
        paths,
        referrers: values.has("referrers"),
        only: values.has("listed") ? wordsIn(values, "listed") : undefined,
        ban: values.has("ban") ? paths : undefined,
      };
      const deletion = DeletionSchema.parse(await callApi({ body }));
      return deletedView({ name: param("cache") }, deletion, values.has("ban"));
    },
  }),
  form({
    path: "/-/:cache/paths/restore",
    summary: "Brings back removed paths",
    api: apiRoute(RETENTION_ROUTES, "POST", "/caches/:cache/restorations"),
    page: PATHS_PAGE,
    maxBytes: MAX_FORM_BYTES,
    async submit({ values, param, callApi }) {
      const paths = wordsIn(values, "listed");
      await callApi({ body: { paths } });
      return done(
        "restored",
        `${cacheLink({ name: param("cache") }, "paths")}/${parsePathReference(paths.at(-1) ?? "")}`,
      );
    },
  }),
];
