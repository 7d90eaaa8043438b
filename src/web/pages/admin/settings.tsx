import type { Child, FC } from "hono/jsx";
import { mapConcurrently } from "../../../codec/concurrency.ts";
import { doubtAbout } from "../../../config/doubts.ts";
import type { CacheDetail } from "../../../contract/caches.ts";
import { CACHE_ROUTES, checkedDetailOf, detailOf } from "../../../http/api/caches.ts";
import { takePage } from "../../../http/paging.ts";
import type { Call, Route } from "../../../http/route.ts";
import { ConfiguredCache } from "../../../http/services.ts";
import { pathPins } from "../../../store/retention/pin.ts";
import { confirmationOf, type Draft, draftOf, FieldError, textIn } from "../../draft.ts";
import { Form, TextField } from "../../fields.tsx";
import { apiRoute, form } from "../../form.ts";
import { CACHES, cacheLink, homeLink, TOKENS } from "../../links.ts";
import { page } from "../../page.tsx";
import { Badge, Card, Facts, Warnings } from "../../parts.tsx";
import { done } from "../../render.tsx";
import { CACHE_LABELS, CacheFields } from "./cache-fields.tsx";
import { patchFrom, SHOWN, shownIn, shownOf, valuesOf } from "./cache-values.ts";
import { Keys, keyForms } from "./keys.tsx";

/** Each costs a read. */
const PINS_NAMED = 50;

const Fixed: FC<{ detail: CacheDetail }> = ({ detail: { priority, settings } }) => (
  <Card title="From the configuration">
    <Facts
      rows={[
        [CACHE_LABELS.priority, String(priority)],
        [CACHE_LABELS.max_idle, settings.retention?.max_idle ?? "No limit"],
        [CACHE_LABELS.max_size, settings.retention?.max_size ?? "No limit"],
        [CACHE_LABELS.max_path_size, settings.max_path_size],
        [CACHE_LABELS.quota, settings.quota],
        [CACHE_LABELS.deny, settings.deny?.join(" ")],
        [CACHE_LABELS.inherit, settings.inherit],
        [
          "Upstreams",
          settings.upstreams?.length
            ? settings.upstreams.map(({ url }) => <code>{url}</code>)
            : "None",
        ],
      ]}
    />
    <p class="footnote">
      To change these, edit the configuration and deploy it. A <a href={CACHES}>cache made here</a>{" "}
      can be changed here.
    </p>
  </Card>
);

async function destroyCard(cache: ConfiguredCache, refused: Draft | undefined): Promise<Child> {
  if (cache.settings.isProtected)
    return <p class="muted">This cache is protected, and refuses to be destroyed.</p>;
  const { items, next } = await takePage(pathPins(cache).scan(), PINS_NAMED, ({ name }) => name);
  const draft = confirmationOf("destroy", refused);
  return (
    <Card title="Destroy this cache">
      <Form
        action={cacheLink(cache, "destroy")}
        values={{ id: cache.id }}
        button="Destroy the cache"
        isDangerous
      >
        <p>
          Its paths, its pins and its signing key go, and can be restored only for a while. A new
          cache of the same name gets none of them, and tokens that name this one will not open it.
        </p>
        {items.length > 0 && (
          <p class="notice">
            These pins go with it: {items.map(({ name }) => name).join(", ")}
            {next && ", and more"}.
          </p>
        )}
        <div class="fields">
          <TextField draft={draft} name="name" label={`Type ${cache.name} to confirm`} isRequired />
        </div>
      </Form>
    </Card>
  );
}

async function formsFor(
  call: Call,
  cache: ConfiguredCache,
  detail: CacheDetail,
  refused: Draft | undefined,
): Promise<Child> {
  // After a change by someone else, the form begins again from what there is now.
  const isOutdated =
    refused?.problem?.code === "conflict" && refused.values.get(SHOWN) !== shownOf(detail);
  const draft = draftOf("configure", isOutdated ? undefined : refused, valuesOf(detail));
  const others = (await call.caches.all()).filter(({ id }) => id !== cache.id);
  const mayInherit = await mapConcurrently(others, (each) =>
    call.caller.may(each.isPrivate ? "admin" : "read", each),
  );
  const parents = others.flatMap(({ name }, index) => (mayInherit[index] ? name : []));
  return (
    <>
      <p class="muted">
        To use it, <a href={`${TOKENS}?cache=${detail.name}`}>make a token</a> and{" "}
        <a href={homeLink(detail)}>set it up</a>.
      </p>
      <div class="card">
        <Form action={cacheLink(detail, "settings")} button="Save">
          <CacheFields draft={draft} parents={parents} isAdmin={await call.caller.may("admin")} />
        </Form>
      </div>
      <Keys detail={detail} refused={refused} />
      {await destroyCard(cache, refused)}
    </>
  );
}

const SETTINGS_PAGE = page({
  path: "/-/:cache/settings",
  summary: "A cache's settings",
  needs: { access: "manage" },
  async show(call, refused) {
    const cache = new ConfiguredCache(call, await call.caches.findCurrent(call.param("cache")));
    const detail = await checkedDetailOf(call, cache.settings);
    const body = (
      <>
        <h1>
          Settings <Badge kind={detail.private ? "private" : "public"} />
        </h1>
        <Warnings warnings={detail.warnings} />
        {detail.managed ? await formsFor(call, cache, detail, refused) : <Fixed detail={detail} />}
      </>
    );
    return { title: `Settings of ${detail.name}`, section: "Settings", body };
  },
});

export const SETTINGS_ROUTES: readonly Route[] = [
  SETTINGS_PAGE,
  form({
    name: "configure",
    path: SETTINGS_PAGE.path,
    summary: "Changes a cache's settings",
    api: apiRoute(CACHE_ROUTES, "PATCH", "/caches/:cache/settings"),
    page: SETTINGS_PAGE,
    async submit({ caches, param, store, values, callApi }) {
      const detail = detailOf(await caches.findCurrent(param("cache")));
      const address = cacheLink(detail, "settings");
      const patch = patchFrom(values, detail.settings, store.clock.now());
      if (Object.keys(patch).length === 0) return done("unchanged", address);
      const shown = shownIn(values) ?? detail;
      if (shown.settings.private && patch.private === false && !values.has("publish"))
        throw new FieldError(
          "publish",
          "to make a private cache public, also tick the box that confirms it",
        );
      // The upstreams were merged into the present ones, so those are what must not have changed.
      const settings = { ...shown.settings, upstreams: detail.settings.upstreams };
      await callApi({ body: { ...patch, if: { id: shown.id, settings } } });
      return done("configured", address, [doubtAbout(values.get("expires_at") ?? "")]);
    },
  }),
  ...keyForms(SETTINGS_PAGE),
  form({
    name: "destroy",
    path: "/-/:cache/destroy",
    summary: "Destroys a cache, if its name is typed",
    api: apiRoute(CACHE_ROUTES, "DELETE", "/caches/:cache"),
    page: SETTINGS_PAGE,
    async submit({ param, values, callApi }) {
      if (textIn(values, "name") !== param("cache"))
        throw new FieldError("name", "that is not this cache's name, so nothing was destroyed");
      await callApi({ query: { ifId: textIn(values, "id") } });
      return done("destroyed", `${CACHES}?destroyed=${param("cache")}`);
    },
  }),
];
