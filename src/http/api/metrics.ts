import { SECOND } from "../../codec/clock.ts";
import { mapConcurrently } from "../../codec/concurrency.ts";
import type { Traffic } from "../../contract/usage.ts";
import { collection } from "../../store/collect/collector.ts";
import { collectionTrouble } from "../../store/collect/schedule.ts";
import { countPaths } from "../../store/status/counts.ts";
import { readUsage } from "../../store/status/usage.ts";
import { type Route, route } from "../route.ts";
import { readableCaches, type Services } from "../services.ts";
import { visibleStats } from "./status.ts";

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

async function formatMetrics(services: Services): Promise<string> {
  const { caches, storedBytes, stagedBytes, awaitingDeletionBytes, objects, at } =
    await visibleStats(services);
  const perCache = (field: "paths" | "narBytes"): Sample[] =>
    Object.entries(caches).map(([name, figures]) => [`cache="${name}"`, figures[field]]);
  const overall = (value: number | null): Sample[] => (at ? [["", value]] : []);
  const readable = await readableCaches(services);
  const usages = await mapConcurrently(readable, async (cache) => ({
    name: cache.name,
    usage: await readUsage(cache),
  }));
  const used = (field: keyof Traffic): Sample[] =>
    usages.map(({ name, usage }) => [`cache="${name}"`, usage[field]]);
  const uploads = await mapConcurrently(readable, async (cache) =>
    Object.entries(await countPaths(cache)).map(
      ([state, count]): Sample => [`cache="${cache.name}",state="${state}"`, count],
    ),
  );
  const { store, format } = services;
  const trouble = collectionTrouble(store, format, await collection(store).read());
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
    gauge("uploads", "Paths that are pending, rejected, unchunked or damaged now.", uploads.flat()),
    gauge("hits", "Narinfo requests that were answered, in the last 30 days.", used("hits")),
    gauge("misses", "Narinfo requests that found nothing, in the last 30 days.", used("misses")),
    gauge(
      "bytes_served",
      "Bytes of NARs and patches sent in the last 30 days.",
      used("bytesServed"),
    ),
    gauge("bytes_saved", "Bytes that patches spared in the last 30 days.", used("bytesSaved")),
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
