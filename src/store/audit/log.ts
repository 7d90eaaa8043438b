import { z } from "zod";
import { PAGE_SIZE } from "../../bucket/bucket.ts";
import type { Row, Versioned } from "../../bucket/table.ts";
import { firstNames, Table } from "../../bucket/table.ts";
import { randomId } from "../../codec/bytes.ts";
import { DAY } from "../../codec/clock.ts";
import { plural } from "../../codec/quantities.ts";
import { AUDIT_DAYS, AuthorSchema } from "../../contract/audit.ts";
import { timestamp } from "../../contract/fields.ts";
import { CacheIdSchema, Time } from "../../contract/values.ts";
import { messageOf } from "../../errors.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { absolutePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { Store } from "../store.ts";

export const AUDIT_PREFIX = "audit/";

const EventSchema = z.object({
  at: Time,
  by: AuthorSchema.optional(),
  action: z.string(),
  cache: CacheIdSchema.optional(),
  subject: z.string(),
  details: z.array(z.string()).readonly().optional(),
});

export type AuditEvent = z.infer<typeof EventSchema>;

function logOf({ bucket }: Store): Table<AuditEvent> {
  return new Table(bucket, AUDIT_PREFIX, EventSchema);
}

/**
 * Records a change that has been made. The Worker's own log has it too, which outlasts a lost
 * bucket, and is all that is left if the bucket refuses.
 */
export async function audit(store: Store, change: Omit<AuditEvent, "at">): Promise<void> {
  const event = { at: store.clock.now(), by: store.author, ...change };
  store.log("audit", { ...event, details: event.details?.slice(0, 20) });
  await logOf(store)
    .put(`${timestamp(event.at)}-${randomId()}`, event)
    .catch((error) => store.log("audit-unrecorded", { error: messageOf(error) }));
}

/** Oldest first. Their names begin with their time. */
export function readAuditLog(
  store: Store,
  { since = 0, after }: { since?: number | undefined; after?: string | undefined },
): AsyncGenerator<Row & Versioned<AuditEvent>> {
  return logOf(store).scan({ after: after ?? timestamp(since) });
}

/** By its name, since a bucket that was restored or moved has new times on all its objects. */
export async function trimAuditLog(store: Store): Promise<void> {
  const oldest = timestamp(store.clock.now() - AUDIT_DAYS * DAY);
  const names = await firstNames(logOf(store).list(), PAGE_SIZE * 5, ({ name }) => name < oldest);
  await logOf(store).delete(names);
}

export async function auditPaths(
  cache: Cache,
  action: string,
  paths: readonly StorePath[],
): Promise<void> {
  if (paths.length === 0) return;
  const details = paths.map((path) => absolutePath(path, cache.settings.storeDir));
  await audit(cache.store, {
    action,
    cache: cache.id,
    subject: plural(paths.length, "path"),
    details,
  });
}
