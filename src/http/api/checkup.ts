import { unauthenticated } from "../../auth/identity.ts";
import { HOUR, SECOND } from "../../codec/clock.ts";
import { mapConcurrently, toArray } from "../../codec/concurrency.ts";
import { formatSize, plural } from "../../codec/quantities.ts";
import { describeAuthor } from "../../contract/audit.ts";
import { timestamp } from "../../contract/fields.ts";
import type { Checkup, Problem } from "../../contract/status.ts";
import { CheckupQuery, CheckupSchema } from "../../contract/status.ts";
import { STRANGERS_CAUSES } from "../../contract/usage.ts";
import { quote } from "../../errors.ts";
import { collection } from "../../store/collect/collector.ts";
import { collectionTrouble } from "../../store/collect/schedule.ts";
import { lastHold } from "../../store/safety/hold.ts";
import type { Route } from "../route.ts";
import { route } from "../route.ts";
import type { ConfiguredCache, Services } from "../services.ts";
import { ownCaches } from "../services.ts";
import { manageableTokens } from "./tokens.ts";
import type { Vitals } from "./vitals.ts";
import { isExpiring, NEARLY_FULL, vitalsOf } from "./vitals.ts";

/** Ingestion takes seconds, and the cron makes up for a lost message within a quarter of an hour. */
const PENDING_PATIENCE = HOUR;

const CURES = {
  rejected: "push them again, or run narthex dismiss",
  damaged: "push them again",
};

const COLLECTION_TROUBLES = {
  failed: "the last collection met an error, which narthex gc will show",
  overdue: "a collection is long overdue; check that the Worker's cron and queue are running",
};

/** Of the caches that the caller has a permission on, or `only` one of them. What went wrong before `since` is past. */
export async function checkup(
  services: Services,
  since: number,
  only?: ConfiguredCache,
): Promise<Checkup> {
  const { store, format } = services;
  const [runs, hold, caches] = await Promise.all([
    collection(store).read(),
    lastHold(store),
    only ? [only] : ownCaches(services),
  ]);
  const examined = await mapConcurrently(caches, async (cache) => ({
    cache,
    vitals: await vitalsOf(services, cache),
  }));
  const trouble = collectionTrouble(store, format, runs);
  const pendingSince = examined.flatMap(({ vitals }) => vitals.counts.oldestPendingAt ?? []);
  return {
    problems: [
      ...(trouble
        ? [{ kind: `collection-${trouble}`, cache: null, message: COLLECTION_TROUBLES[trouble] }]
        : []),
      ...examined.flatMap(({ cache, vitals }) =>
        Array.from(problemsOf(cache, vitals, since), ([kind, message]) => ({
          kind,
          cache: cache.name,
          message,
        })),
      ),
      ...(await expiringTokens(services)),
    ],
    refusals: examined.flatMap(({ cache, vitals }) =>
      vitals.refusals.map(({ last, ...rest }) => ({
        cache: cache.name,
        ...rest,
        last: { ...last, at: timestamp(last.at), by: last.by ?? null },
      })),
    ),
    oldestPendingAt: pendingSince.length > 0 ? timestamp(Math.min(...pendingSince)) : null,
    lastCollectionAt: timestamp(collection(store).lastRealOf(runs)?.finishedAt),
    heldUntil: hold && store.clock.now() < hold.until ? timestamp(hold.until) : null,
  };
}

function* problemsOf(
  { store, settings }: ConfiguredCache,
  { counts, refusals, failingUpstreams, usedOfQuota = 0 }: Vitals,
  since: number,
): Generator<[kind: string, message: string]> {
  const now = store.clock.now();
  for (const state of ["rejected", "damaged"] as const)
    if (counts[state] > 0)
      yield [state, `${plural(counts[state], `${state} path`)}; ${CURES[state]}`];
  const { oldestPendingAt = now } = counts;
  if (oldestPendingAt < now - PENDING_PATIENCE)
    yield [
      "pending",
      `a path has awaited ingestion since ${timestamp(oldestPendingAt)}; check the Worker's queue and its log`,
    ];
  for (const { cause, last } of refusals) {
    if (last.at < since || STRANGERS_CAUSES.includes(cause)) continue;
    const fate = cause === "failed" ? "failed" : "was refused";
    yield [
      "refused",
      `a push by ${describeAuthor(last.by)} ${fate} at ${timestamp(last.at)}: ${last.message}`,
    ];
  }
  for (const failure of failingUpstreams) yield ["upstream", failure];
  for (const warning of settings.warnings ?? []) yield ["settings", warning];
  const { quota = Number.POSITIVE_INFINITY } = settings.limits ?? {};
  if (usedOfQuota >= NEARLY_FULL * quota)
    yield ["quota", `it has used ${formatSize(usedOfQuota)} of its quota of ${formatSize(quota)}`];
  if ((settings.expiresAt ?? now) < now - HOUR)
    yield [
      "expired",
      "it has expired and is still there; do other caches inherit from it, and does the cron run?",
    ];
}

/** The caller's own, and those that they manage. */
async function expiringTokens(services: Services): Promise<Problem[]> {
  const { caller, store } = services;
  const own = (await caller.identities()).filter(({ id }) => id);
  const isAdmin = own.some(({ permissions }) =>
    permissions.some((each) => each.startsWith("admin")),
  );
  const listed = isAdmin ? await toArray(manageableTokens(services)) : [];
  const tokens = new Map(
    [
      ...own.map((each) => ({ ...each, createdAt: each.issuedAt ?? 0 })),
      ...listed.filter(({ revoked }) => !revoked),
    ].map((each) => [each.id, each]),
  );
  return [...tokens.values()]
    .filter((token) => isExpiring(token, store.clock.now()))
    .map(({ id, name, expiresAt }) => ({
      kind: "token-expiring",
      cache: null,
      message: `the token ${quote(name)} (${id}) expires at ${timestamp(expiresAt)}; replace it, and revoke it`,
    }));
}

export const CHECKUP_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/api/v1/checkup",
    access: "anyone",
    summary:
      "What needs a person, in the caches that the caller has a permission to read. It needs a token",
    query: CheckupQuery,
    result: CheckupSchema,
    async handle(call) {
      await call.caller.identities();
      if (!(await call.caller.isKnown())) throw unauthenticated("a checkup needs a token");
      return checkup(call, call.store.clock.now() - call.query.since * SECOND);
    },
  }),
];
