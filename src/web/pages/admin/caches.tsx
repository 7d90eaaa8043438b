import { z } from "zod";
import { doubtAbout } from "../../../config/doubts.ts";
import { parseCacheName } from "../../../config/schema.ts";
import { CacheDetailSchema } from "../../../contract/caches.ts";
import { CACHE_ROUTES, detailOf } from "../../../http/api/caches.ts";
import type { Route } from "../../../http/route.ts";
import { managedAmong } from "../../../http/services.ts";
import { draftOf, readField, textIn } from "../../draft.ts";
import { Form, TextField } from "../../fields.tsx";
import { apiRoute, form } from "../../form.ts";
import { CACHES, cacheLink, homeLink } from "../../links.ts";
import { page } from "../../page.tsx";
import { Badge, Card, Time } from "../../parts.tsx";
import { done } from "../../render.tsx";
import { destroyedCard } from "../destroyed.tsx";
import { CacheFields } from "./cache-fields.tsx";
import { patchFrom } from "./cache-values.ts";

const CACHES_PAGE = page({
  path: CACHES,
  summary: "The caches that the visitor manages, and a form for a new one",
  needs: { access: "some-admin" },
  query: z.object({ destroyed: z.string().optional() }),
  async show(call, refused) {
    const { caches, caller, query, store } = call;
    const details = (await managedAmong(call, await caches.current())).map(detailOf);
    const draft = draftOf("create", refused);
    const body = (
      <>
        <h1>Caches</h1>
        {query.destroyed && (await destroyedCard(call, query.destroyed))}
        <div class="card">
          <table>
            <thead>
              <tr>
                <th>Name</th>
                <th class="number wide">Priority</th>
                <th class="number wide">Made</th>
                <td />
              </tr>
            </thead>
            <tbody>
              {details.map((each) => (
                <tr>
                  <td>
                    <a href={homeLink(each)}>{each.name}</a>{" "}
                    <Badge kind={each.private ? "private" : "public"} />
                  </td>
                  <td class="number wide">{each.priority}</td>
                  <td class="number wide">
                    {each.createdAt ? (
                      <Time clock={store.clock} time={Date.parse(each.createdAt)} />
                    ) : (
                      "in the configuration"
                    )}
                  </td>
                  <td class="number">
                    <a href={cacheLink(each, "settings")} aria-label={`Settings of ${each.name}`}>
                      Settings
                    </a>
                  </td>
                </tr>
              ))}
            </tbody>
          </table>
        </div>
        {(await caller.may("admin")) && (
          <Card title="A new cache">
            <Form action={CACHES} button="Create the cache">
              <div class="fields">
                <TextField
                  draft={draft}
                  name="name"
                  label="Name"
                  isRequired
                  hint="Part of its URL: a-z, 0-9, - and _. It gets a signing key of its own."
                />
              </div>
              <CacheFields draft={draft} parents={details.map(({ name }) => name)} isAdmin />
            </Form>
          </Card>
        )}
      </>
    );
    return { title: "Caches", section: "Caches", body };
  },
});

export const CACHES_ROUTES: readonly Route[] = [
  CACHES_PAGE,
  form({
    name: "create",
    path: CACHES,
    summary: "Makes a cache",
    api: apiRoute(CACHE_ROUTES, "POST", "/caches"),
    page: CACHES_PAGE,
    async submit({ values, store, callApi }) {
      const name = readField(values, "name", parseCacheName);
      const body = { name, settings: patchFrom(values, {}, store.clock.now()) };
      const made = CacheDetailSchema.parse(await callApi({ body }));
      return done("created", cacheLink(made, "settings"), [
        ...made.warnings,
        doubtAbout(values.get("expires_at") ?? ""),
      ]);
    },
  }),
  form({
    path: "/-/:cache/restore",
    summary: "Brings back a destroyed cache",
    api: apiRoute(CACHE_ROUTES, "POST", "/caches/:cache/restore"),
    page: CACHES_PAGE,
    async submit({ values, param, callApi }) {
      await callApi({ body: { id: textIn(values, "id") } });
      return done("cache-restored", cacheLink({ name: param("cache") }, "settings"));
    },
  }),
];
