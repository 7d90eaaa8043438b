import { MAINTENANCE_ROUTES } from "../../../http/api/maintenance.ts";
import type { Route } from "../../../http/route.ts";
import { collection } from "../../../store/collect/collector.ts";
import { draftOf } from "../../draft.ts";
import { Checkbox, Form } from "../../fields.tsx";
import { apiRoute, form } from "../../form.ts";
import { COLLECTION } from "../../links.ts";
import { page } from "../../page.tsx";
import { Card, Rows } from "../../parts.tsx";
import { done } from "../../render.tsx";
import { collectionCard } from "../overview/last-collection.tsx";

const COLLECTION_PAGE = page({
  path: COLLECTION,
  summary: "The last collection, and a form that starts one",
  needs: { access: "admin" },
  async show(call, refused) {
    const draft = draftOf("collect", refused);
    const { last } = await collection(call.store).read();
    const body = (
      <>
        <h1>Collection</h1>
        <div class="columns">
          <Card title="Start a collection">
            <Form action={COLLECTION} button="Start">
              <p>
                A collection covers every cache. It expires paths as their retention says, stores
                old versions as deltas, and frees what no path needs. Pushes and downloads go on
                meanwhile.
              </p>
              <Checkbox
                draft={draft}
                name="dryRun"
                label="A dry run"
                hint="It deletes nothing, and reports what would go."
              />
            </Form>
          </Card>
          {await collectionCard(call, { seesAll: true })}
        </div>
        {last && last.sample.length > 0 && (
          <Card
            title={last.dryRun ? "Paths that would expire" : "Paths that expire"}
            aside={
              last.sample.length < last.tally.expiring + last.tally.paths &&
              `The first ${last.sample.length}`
            }
          >
            <Rows items={last.sample.map((path) => <code>{path}</code>)} />
          </Card>
        )}
      </>
    );
    return { title: "Collection", section: "Collection", body };
  },
});

export const COLLECTION_ROUTES: readonly Route[] = [
  COLLECTION_PAGE,
  form({
    name: "collect",
    path: COLLECTION,
    summary: "Starts a collection",
    api: apiRoute(MAINTENANCE_ROUTES, "POST", "/gc"),
    page: COLLECTION_PAGE,
    async submit({ values, callApi }) {
      await callApi({ body: { dryRun: values.has("dryRun") } });
      return done("collecting", COLLECTION);
    },
  }),
];
