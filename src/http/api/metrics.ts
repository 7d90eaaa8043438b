import { z } from "zod";
import { HOUR, MINUTE, SECOND } from "../../codec/clock.ts";
import { mapConcurrently, toArray } from "../../codec/concurrency.ts";
import { REPORTED_STATES } from "../../contract/path-states.ts";
import { allows, CACHE_RIGHTS, PermissionSchema } from "../../contract/permissions.ts";
import type { Traffic } from "../../contract/usage.ts";
import { Time } from "../../contract/values.ts";
import { collection } from "../../store/collect/collector.ts";
import { collectionTrouble } from "../../store/collect/schedule.ts";
import { type Route, route } from "../route.ts";
import type { ConfiguredCache } from "../services.ts";
import { allCaches, ownCaches, readableCaches, type Services } from "../services.ts";
import { visibleStats } from "./status.ts";
import type { Vitals } from "./vitals.ts";
import { isExpiring, remembered, VitalsSchema, vitalsOf } from "./vitals.ts";

/** Cache names and states need no escaping as labels. */
type Sample = readonly [labels: string, value: number | null];

/** A figure that is unknown, or not the caller's to see, is left out and never shown as zero. */
function gauge(name: string, help: string, samples: readonly Sample[]): string {
  const lines = samples
    .filter(([, value]) => value !== null)
    .map(([labels, value]) => `narthex_${name}${labels && `{${labels}}`} ${value}\n`);
  if (lines.length === 0) return "";
  return `# HELP narthex_${name} ${help}\n# TYPE narthex_${name} gauge\n${lines.join("")}`;
}

function seconds(time: number | undefined): number | null {
  return time === undefined ? null : time / SECOND;
}

/** Counting takes lists, which cost twelve times what reads do, and a scraper comes every few seconds. */
const RECENT_VITALS = {
  name: "vitals",
  schema: z.record(z.string(), VitalsSchema),
  maxAge: 10 * MINUTE,
};

async function recentVitals(
  services: Services,
): Promise<{ at: number; value: Record<string, Vitals> }> {
  const caches = await allCaches(services);
  const examineAll = async (): Promise<Record<string, Vitals>> =>
    Object.fromEntries(
      await mapConcurrently(caches, async (cache) => [cache.id, await vitalsOf(services, cache)]),
    );
  return remembered(services.store, RECENT_VITALS, examineAll, (known) =>
    caches.every(({ id }) => Object.hasOwn(known, id)),
  );
}

const EXPIRING_TOKENS = {
  name: "expiring",
  schema: z.array(
    z.object({ id: z.string(), issuedAt: Time, permissions: z.array(PermissionSchema).readonly() }),
  ),
  maxAge: 6 * HOUR,
};

async function expiringTokens({
  store,
  tokens,
}: Services): Promise<z.infer<typeof EXPIRING_TOKENS.schema>> {
  const { value } = await remembered(store, EXPIRING_TOKENS, async () =>
    (await toArray(tokens.list()))
      .filter((token) => isExpiring(token, store.clock.now()))
      .map(({ id, createdAt, permissions }) => ({ id, issuedAt: createdAt, permissions })),
  );
  const isRevoked = await mapConcurrently(value, (token) => tokens.isRevoked(token), 1);
  return value.filter((_, index) => !isRevoked[index]);
}

async function formatMetrics(services: Services): Promise<string> {
  const { caches, storedBytes, stagedBytes, awaitingDeletionBytes, objects, at } =
    await visibleStats(services);
  const perCache = (field: "paths" | "narBytes"): Sample[] =>
    Object.entries(caches).map(([name, figures]) => [`cache="${name}"`, figures[field]]);
  const overall = (value: number | null): Sample[] => (at ? [["", value]] : []);
  const { at: countedAt, value: vitals } = await recentVitals(services);
  const among = (
    some: readonly ConfiguredCache[],
    samplesOf: (vitals: Vitals, cache: ConfiguredCache) => Sample[],
  ): Sample[] =>
    some.flatMap((cache) => {
      const found = vitals[cache.id];
      return (found ? samplesOf(found, cache) : []).map(
        ([labels, value]): Sample => [`cache="${cache.name}"${labels && `,${labels}`}`, value],
      );
    });
  const readable = await readableCaches(services);
  // Visitors to a public cache learn nothing of its writers.
  const own = await ownCaches(services);
  const used = (field: keyof Traffic): Sample[] =>
    among(readable, ({ traffic }) => [["", traffic[field]]]);
  const expiring = own.length > 0 ? await expiringTokens(services) : [];
  const { store, format } = services;
  const runs = await collection(store).read();
  const trouble = collectionTrouble(store, format, runs);
  return [
    gauge("paths", "Paths served, as of the last collection.", perCache("paths")),
    gauge("nar_bytes", "The sum of their NAR sizes.", perCache("narBytes")),
    gauge("stored_bytes", "The size of the whole bucket.", overall(storedBytes)),
    gauge("staged_bytes", "The part of it that is uploads.", overall(stagedBytes)),
    gauge(
      "awaiting_deletion_bytes",
      "The part that a later collection will free.",
      overall(awaitingDeletionBytes),
    ),
    gauge("objects", "Objects in the whole bucket.", overall(objects)),
    gauge(
      "stats_timestamp_seconds",
      "When the last collection measured these figures.",
      overall(at === null ? null : Date.parse(at) / SECOND),
    ),
    gauge("counted_timestamp_seconds", "When the following figures of each cache were taken.", [
      ["", seconds(countedAt)],
    ]),
    gauge(
      "uploads",
      "Paths that are pending, rejected, unchunked or damaged.",
      among(readable, ({ counts }) =>
        (["pending", ...REPORTED_STATES] as const).map((state) => [
          `state="${state}"`,
          counts[state],
        ]),
      ),
    ),
    gauge(
      "oldest_pending_timestamp_seconds",
      "When the oldest pending path was pushed.",
      among(readable, ({ counts }) => [["", seconds(counts.oldestPendingAt)]]),
    ),
    gauge(
      "refused_pushes",
      "Requests to push that were refused or failed, in the last 30 days.",
      among(own, ({ refusals }) => refusals.map(({ cause, count }) => [`cause="${cause}"`, count])),
    ),
    gauge(
      "last_refused_push_timestamp_seconds",
      "When the last of them was.",
      among(own, ({ refusals }) =>
        refusals.map(({ cause, last }) => [`cause="${cause}"`, seconds(last.at)]),
      ),
    ),
    gauge(
      "failing_upstreams",
      "Upstreams that cannot be read.",
      among(own, ({ failingUpstreams }) => [["", failingUpstreams.length]]),
    ),
    gauge(
      "settings_warnings",
      "Settings that cannot be used, and keys that need resealing.",
      among(own, (_, { settings }) => [["", settings.warnings?.length ?? 0]]),
    ),
    gauge(
      "quota_bytes",
      "The cache's quota.",
      among(own, (_, { settings }) => [["", settings.limits?.quota ?? null]]),
    ),
    gauge(
      "quota_used_bytes",
      "How much of it is used.",
      among(own, ({ usedOfQuota }) => [["", usedOfQuota ?? null]]),
    ),
    gauge(
      "tokens_expiring",
      "Tokens for the cache that expire within a week.",
      among(own, (_, { name }) => [
        [
          "",
          expiring.filter(({ permissions }) =>
            CACHE_RIGHTS.some((right) => allows(permissions, `${right}:${name}`)),
          ).length,
        ],
      ]),
    ),
    gauge("hits", "Narinfo requests that were answered, in the last 30 days.", used("hits")),
    gauge("misses", "Narinfo requests that found nothing, in the last 30 days.", used("misses")),
    gauge(
      "bytes_served",
      "Bytes of NARs and patches sent in the last 30 days.",
      used("bytesServed"),
    ),
    gauge("bytes_saved", "Bytes that patches spared in the last 30 days.", used("bytesSaved")),
    gauge(
      "last_collection_timestamp_seconds",
      "When the last collection that was no dry run ended.",
      [["", seconds(collection(store).lastRealOf(runs)?.finishedAt)]],
    ),
    gauge("collection_failed", "Whether the last collection met an error.", [
      ["", Number(trouble === "failed")],
    ]),
    gauge("collection_overdue", "Whether the next is long overdue.", [
      ["", Number(trouble === "overdue")],
    ]),
  ].join("");
}

export const METRICS_ROUTES: readonly Route[] = ["/metrics", "/api/v1/metrics"].map((path) =>
  route({
    method: "GET",
    path,
    access: "anyone",
    summary: "Metrics for Prometheus",
    produces: "text/plain",
    async handle(call) {
      // A scraper with a bad token should fail, and not quietly lose the private caches.
      await call.caller.identities();
      return new Response(await formatMetrics(call), {
        headers: { "Content-Type": "text/plain; version=0.0.4; charset=utf-8" },
      });
    },
  }),
);
