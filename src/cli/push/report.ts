import { formatSize, plural } from "../../codec/quantities.ts";
import type { Output } from "../output.ts";

export interface PushReport {
  url: string;
  dryRun: boolean;
  pushed: string[];
  present: string[];
  upstream: string[];
  skipped: string[];
  /** The closures that the cache's limits leave incomplete, by their top paths. */
  incomplete?: string[] | undefined;
  failed: { path: string; reason: string }[];
  pending: number;
  narBytes: number;
  sentBytes: number;
  logs: number;
  realisations: number;
}

export function describePush(report: PushReport): string {
  const { url, dryRun, pushed, present, upstream, skipped, logs, realisations, pending } = report;
  const amount = `${plural(pushed.length, "path")} (${formatSize(report.narBytes)})`;
  const summary = [
    `${dryRun ? "Would push" : "Pushed"} ${amount} to ${url}`,
    !dryRun && `sent ${formatSize(report.sentBytes)}`,
    present.length > 0 && `${present.length} already there`,
    upstream.length > 0 && `${upstream.length} in an upstream`,
    skipped.length > 0 && `${skipped.length} left out`,
    logs > 0 && plural(logs, "log"),
    realisations > 0 && plural(realisations, "realisation"),
    pending > 0 && `${pending} served but not yet ingested`,
  ];
  return [...(dryRun ? pushed : []), summary.filter(Boolean).join("; ")].join("\n");
}

export function reportFailures(output: Output, { failed }: PushReport): void {
  for (const { path, reason } of failed) output.note(`narthex: cannot push ${path}: ${reason}`);
  if (failed.length > 0) process.exitCode = 1;
}
