import type { NarthexClient } from "../../client/index.ts";
import { formatSize, sumOf } from "../../codec/quantities.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { referencesFirst } from "../../nix/schedule.ts";
import { absolutePath } from "../../nix/store-path.ts";
import type { Context } from "../context.ts";
import { anyPathInfo } from "../nix/commands/path-info.ts";
import { Nix, storeDirectory } from "../nix/index.ts";
import type { Output } from "../output.ts";
import { Attachments } from "./attachments.ts";
import { closureOf } from "./closure.ts";
import { announce, questionChoice } from "./destination.ts";
import { type Filter, hintAbout } from "./filters.ts";
import type { PushOptions } from "./options.ts";
import { Progress } from "./progress.ts";
import { Pusher } from "./pusher.ts";
import type { PushReport } from "./report.ts";
import { narsOf, type Source } from "./source.ts";

interface Connection {
  readonly pusher: Pusher;
  readonly source: Source;
}

/** One or more pushes to one cache, and what they add up to. */
export class PushSession {
  readonly #context: Context;
  readonly #client: NarthexClient;
  readonly #options: PushOptions;
  readonly #progress: Progress;
  readonly #pushed = new Map<string, number>();
  readonly #present = new Set<string>();
  readonly #upstream = new Set<string>();
  readonly #skipped = new Set<string>();
  readonly #incomplete = new Set<string>();
  readonly #failed = new Map<string, string>();
  readonly #counts = { pending: 0, logs: 0, realisations: 0 };
  readonly #idleFilters: Set<Filter>;
  #connection: Connection | undefined;
  #hasHinted = false;

  /** `display` shows a progress bar. */
  constructor(context: Context, options: PushOptions, display?: Output) {
    this.#context = context;
    this.#options = options;
    this.#progress = new Progress(display);
    this.#client = context.client({ fetch: this.#progress.fetch });
    this.#idleFilters = new Set(filtersIn(options));
  }

  async announce({ mayAsk }: { mayAsk: boolean }): Promise<void> {
    const { cache } = (await this.#connect()).pusher;
    await announce(this.#context.output, this.#context.target(), cache, {
      ...this.#options,
      mayAsk,
    });
  }

  /** For commands that push later if the server does not answer now. */
  async announceOrAssumePublic(manner: { mayAsk: boolean }): Promise<void> {
    const { output } = this.#context;
    const target = this.#context.target();
    await this.#connect().catch(async (error) => {
      await questionChoice(output, target, `${target.cache}, which may be public`, manner);
      throw error;
    });
    await this.announce(manner);
  }

  async #connect(): Promise<Connection> {
    if (this.#connection) return this.#connection;
    const { store } = this.#options;
    const nix = new Nix({ store });
    const source = { nix, storeDir: await nix.run(storeDirectory()) };
    const pusher = await Pusher.open(this.#client, narsOf(source, store), this.#progress);
    this.#connection = { pusher, source };
    return this.#connection;
  }

  /** While a build goes on: it waits for no verdict, and leaves logs and realisations for later. */
  pushEarly(outputs: readonly string[]): Promise<void> {
    const options = { ...this.#options, wait: false, logs: false, realisations: false };
    return this.pushBuilt(outputs, options);
  }

  /** Builds nothing, although a command may have deleted some of its own outputs. */
  async pushBuilt(outputs: readonly string[], options: PushOptions = this.#options): Promise<void> {
    const { nix, storeDir } = (await this.#connect()).source;
    const { found, missing } = await nix.run(
      anyPathInfo(outputs, { settings: { substitute: false } }),
    );
    for (const path of missing.map((each) => absolutePath(each, storeDir))) {
      const isDone = [this.#pushed, this.#present, this.#upstream, this.#skipped].some((paths) =>
        paths.has(path),
      );
      if (!isDone) this.#failed.set(path, "it was deleted from the store first");
    }
    const paths = found.map(({ path }) => absolutePath(path, storeDir));
    await this.push(paths, options);
  }

  async push(installables: readonly string[], options: PushOptions = this.#options): Promise<void> {
    const { pusher, source } = await this.#connect();
    const { storeDir } = source;
    const { output } = this.#context;
    const nameOf = ({ path }: PathInfo): string => absolutePath(path, storeDir);
    const closure = await closureOf(source, installables, options, output);
    const { infos, derivations, unsupported, failures } = closure;
    const [only, ...others] = failures.values();
    if (only && others.length + infos.length + this.#failed.size === 0) throw only;
    for (const [installable, { message }] of failures) {
      this.#failed.set(installable, message.replace(`${installable} is`, "it is"));
    }
    // The server takes no referrer of a path that it has removed, so such a one goes up again.
    const isSigned = (info: PathInfo): boolean =>
      options.skipSignedBy?.some((filter) => filter.applies(info, storeDir)) ?? false;
    const removed = await pusher.removedAmong(infos.filter(isSigned));
    const wanted = infos.filter((info) => {
      const reasons = filtersIn(
        removed.has(info) ? { ...options, skipSignedBy: [] } : options,
      ).filter((filter) => filter.applies(info, storeDir));
      for (const filter of reasons) this.#idleFilters.delete(filter);
      if (reasons.length > 0) this.#skipped.add(nameOf(info));
      return reasons.length === 0;
    });
    const onSending = (sending: readonly PathInfo[]): void => {
      const hint = !this.#hasHinted && !options.includeUpstream && hintAbout(sending, storeDir);
      if (hint && output.isChatty) output.note(hint);
      this.#hasHinted ||= Boolean(hint);
    };
    if (options.warnsOfFilters) {
      for (const { flag } of this.#idleFilters) output.warn(`${flag} matches no path of this push`);
    }
    const lost = new Map(
      [...unsupported].filter(([path]) => wanted.some((info) => info.path === path)),
    );
    for (const [path, reason] of lost) this.#failed.set(absolutePath(path, storeDir), reason);
    const sendable = wanted.filter(({ path }) => !lost.has(path));
    const outcome = await pusher.push(sendable, { ...options, onSending, lost });
    for (const [info, refusal] of outcome.refused) {
      if (!this.#skipped.has(nameOf(info))) output.warn(`left out: ${refusal.message}`);
      this.#skipped.add(nameOf(info));
    }
    for (const top of topsAbove(infos, [...outcome.refused.keys()])) {
      output.warn(`the closure of ${nameOf(top)} will be incomplete in this cache`);
      this.#incomplete.add(nameOf(top));
    }

    const served = [...outcome.pushed, ...outcome.present];
    for (const info of [...served, ...outcome.upstream]) this.#failed.delete(nameOf(info));
    for (const info of outcome.pushed) this.#pushed.set(nameOf(info), info.narSize);
    for (const info of outcome.present) this.#present.add(nameOf(info));
    for (const info of outcome.upstream) this.#upstream.add(nameOf(info));
    for (const { path, reason } of outcome.failed) {
      this.#failed.set(path, reason);
      this.#pushed.delete(path);
      this.#present.delete(path);
    }
    this.#counts.pending = outcome.pending;
    const { maxSize = Number.POSITIVE_INFINITY } = pusher.cache.limits ?? {};
    if (this.#progress.sentBytes > maxSize)
      output.warn(
        `this is more than the cache's max_size of ${formatSize(maxSize)}, so what is not pinned will soon expire`,
      );
    if (options.dryRun) return;
    const attachments = new Attachments(this.#client, source);
    if (options.logs) this.#counts.logs += await attachments.pushLogs(served);
    if (options.realisations) {
      const outputs = [...served, ...outcome.upstream];
      this.#counts.realisations += await attachments.pushRealisations(outputs, derivations);
    }
    for (const [path, reason] of attachments.failures)
      this.#failed.set(absolutePath(path, storeDir), reason);
  }

  /** For something that was asked for, and never came as far as a push. */
  noteFailure(entry: string, reason: string): void {
    this.#failed.set(entry, reason);
  }

  report(): PushReport {
    return {
      url: this.#client.url,
      dryRun: this.#options.dryRun ?? false,
      pushed: [...this.#pushed.keys()],
      present: [...this.#present].filter((path) => !this.#pushed.has(path)),
      upstream: [...this.#upstream].filter((path) => !this.#present.has(path)),
      skipped: [...this.#skipped],
      incomplete: this.#incomplete.size > 0 ? [...this.#incomplete] : undefined,
      failed: Array.from(this.#failed, ([path, reason]) => ({ path, reason })),
      narBytes: sumOf(this.#pushed.values(), Number),
      sentBytes: this.#progress.sentBytes,
      ...this.#counts,
    };
  }
}

/** The paths that nothing else refers to, and whose closures have any of `members`. */
function topsAbove(infos: readonly PathInfo[], members: readonly PathInfo[]): PathInfo[] {
  const reaching = new Set(members.map(({ path }) => path));
  for (const { path, references } of referencesFirst(infos))
    if (references.some((each) => reaching.has(each))) reaching.add(path);
  const referred = new Set(
    infos.flatMap(({ path, references }) => references.filter((each) => each !== path)),
  );
  return infos.filter(({ path }) => reaching.has(path) && !referred.has(path));
}

function filtersIn({ exclude = [], skipSignedBy = [] }: PushOptions): Filter[] {
  return [...exclude, ...skipSignedBy];
}
