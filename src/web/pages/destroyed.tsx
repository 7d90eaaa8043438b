import type { Child } from "hono/jsx";
import { destroyedPolicy } from "../../http/api/caches.ts";
import type { Services } from "../../http/services.ts";
import { Form } from "../fields.tsx";
import { undoableUntil } from "../format.ts";
import { cacheLink } from "../links.ts";
import { Card } from "../parts.tsx";
import { visitorOf } from "../visitor.ts";

/** Nothing, unless a cache of this name can be restored, and by this visitor. */
export async function destroyedCard(services: Services, name: string): Promise<Child> {
  const { caches, caller, store } = services;
  const last = (await visitorOf(services)).isSomeAdmin && (await caches.lastDestroyed(name));
  if (!last || !(await caller.may("admin", destroyedPolicy(last.id)))) return undefined;
  return (
    <Card title={`The cache ${name} was destroyed`}>
      <Form action={cacheLink({ name }, "restore")} values={{ id: last.id }} button="Restore">
        <p>{undoableUntil(last.at + store.settings.grace)}</p>
      </Form>
    </Card>
  );
}
