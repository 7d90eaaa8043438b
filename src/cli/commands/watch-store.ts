import { watch } from "node:fs";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Command } from "commander";
import { toHex, utf8 } from "../../codec/bytes.ts";
import { MINUTE, SECOND } from "../../codec/clock.ts";
import { messageOf } from "../../errors.ts";
import { hashOf } from "../../nix/hash.ts";
import type { Context } from "../context.ts";
import { stateHome } from "../files.ts";
import { Nix, storeDirectory } from "../nix/index.ts";
import type { Output } from "../output.ts";
import { type PushOptions, withPushOptions } from "../push/options.ts";
import { folderOfStore } from "../watch/local-store.ts";
import { StoreQueue } from "../watch/store-queue.ts";
import { StoreWatcher } from "../watch/store-watcher.ts";

interface Options extends Omit<PushOptions, "wait"> {
  readonly stateDir?: string;
  readonly once?: boolean;
}

/** The store is looked at this often even if the system reports no change. */
const POLL_INTERVAL = MINUTE;

export function watchStoreCommand(context: Context): Command {
  const command = new Command("watch-store").description(
    "keep running, and push all that this machine builds",
  );
  return withPushOptions(command)
    .option("--state-dir <dir>", "where the queue is kept (default: ~/.local/state/narthex)")
    .option("--once", "push what was built since the last run, and exit")
    .action((options: Options) => watchStore(context, options));
}

async function watchStore(context: Context, options: Options): Promise<void> {
  const { output } = context;
  const { url } = context.client();
  const nix = new Nix({ store: options.store });
  const storeDir = await nix.run(storeDirectory());
  const folder = await folderOfStore(nix, storeDir);
  // What was queued for one cache must never go to another.
  const name = toHex(hashOf(utf8(`${url} ${folder}`)).digest.subarray(0, 8));
  const state = resolve(options.stateDir ?? join(stateHome(), "narthex"), `watch-store-${name}`);
  const queue = new StoreQueue(state, folder);
  context.holdTarget();
  const watcher = new StoreWatcher(context, { ...options, wait: false }, { nix, storeDir }, queue);
  if (options.once) {
    if (!(await watcher.pass())) process.exitCode = 1;
    return;
  }

  // The queue is safe at every moment, so a stop waits for nothing.
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(0));
  let lookedAt = 0;
  onChange(folder, output, () => (lookedAt = 0));
  output.note(`Watching ${folder}, with the queue in ${state}`);
  for (; ; await sleep(SECOND)) {
    if (Date.now() - lookedAt < POLL_INTERVAL && !watcher.isDue) continue;
    lookedAt = Date.now();
    await watcher.pass();
  }
}

/** Nix removes a path's lock once the path is valid, so that is a change too. */
function onChange(folder: string, output: Output, listener: () => void): void {
  const warn = (error: unknown): void =>
    output.warn(`will look at the store only once a minute: ${messageOf(error)}`);
  try {
    watch(folder, listener).on("error", warn);
  } catch (error) {
    warn(error);
  }
}
