import { once } from "node:events";
import { Command } from "commander";
import { SECOND } from "../../codec/clock.ts";
import type { Context } from "../context.ts";
import { parseSeconds, wholeNumber } from "../input.ts";
import { storeDirectory } from "../nix/commands/evaluate.ts";
import { Nix } from "../nix/nix.ts";
import { DEFAULT_PROXY_PORT } from "../proxy/address.ts";
import { hasPassedSocket, listenOn } from "../proxy/listen.ts";
import { Session } from "../proxy/session.ts";
import { Sessions } from "../proxy/sessions.ts";
import { Substituter } from "../proxy/substituter.ts";
import { LocalStore } from "../pull/local-store.ts";
import { runChild } from "../watch/child.ts";

const USUAL_IDLE_SECONDS = 300;
/** Nix waits for each answer, and has the real cache to turn to. */
const RETRIES = 1;

interface Options {
  readonly port?: number;
  readonly store?: string;
  readonly idle?: number;
}

export function proxyCommand(context: Context): Command {
  return new Command("proxy")
    .description("be a substituter on loopback, through which Nix's own commands get patches")
    .usage("[options] [-- <command...>]")
    .argument("[command...]", "run it only for this, such as: nix build .#app")
    .option(
      "--port <number>",
      `where to listen (default: ${DEFAULT_PROXY_PORT}, or for a command any that is free)`,
      wholeNumber(0, 65535),
    )
    .option("--store <uri>", "the Nix store that has the bases")
    .option(
      "--idle <time>",
      "exit after so long without a request (default: 5m on systemd's socket)",
      parseSeconds,
    )
    .action((command: string[], options: Options) => proxy(context, command, options));
}

async function proxy(
  context: Context,
  command: readonly string[],
  options: Options,
): Promise<void> {
  const { output } = context;
  context.holdTarget();
  const storeDir = await new Nix({ store: options.store }).run(storeDirectory());
  const sessions = new Sessions(async () => {
    const stop = new AbortController();
    // Each session reads the token anew.
    const client = context.client({ signal: stop.signal, retries: RETRIES });
    return new Session(
      client,
      await LocalStore.open(options.store, Promise.resolve(storeDir)),
      stop,
    );
  });
  const substituter = new Substituter({
    sessions,
    storeDir,
    priority: async (signal) =>
      (await context.client({ signal, retries: 0 }).downloads.cacheInfo()).priority,
    warn: (text) => output.warn(`proxy: ${text}`),
  });
  const isPassed = command.length === 0 && hasPassedSocket();
  const port = isPassed
    ? "passed"
    : (options.port ?? (command.length > 0 ? 0 : DEFAULT_PROXY_PORT));
  const listener = await listenOn(
    port,
    (request, response) => void substituter.answer(request, response),
  );
  try {
    if (command.length > 0) {
      process.exitCode = await runChild(command, environmentFor(listener.url), output);
      return;
    }
    output.result({ url: listener.url }, ({ url }) => `Serving ${context.client().url} at ${url}`);
    const idle = options.idle ?? (isPassed ? USUAL_IDLE_SECONDS : undefined);
    const signals = ["SIGINT", "SIGTERM"].map((signal) => once(process, signal));
    await Promise.race([
      ...signals,
      ...(idle === undefined ? [] : [listener.idleFor(idle * SECOND)]),
    ]);
  } finally {
    await listener.close();
    await sessions.closeAll();
  }
}

function environmentFor(url: string): Record<string, string> {
  const { NIX_CONFIG = "", no_proxy, NO_PROXY } = process.env;
  const direct = [no_proxy ?? NO_PROXY ?? [], "127.0.0.1"].flat().filter(Boolean).join();
  return {
    NIX_CONFIG: `${NIX_CONFIG}\nextra-substituters = ${url}`,
    // A lone star is a wildcard, and one in a list is not.
    no_proxy: direct.startsWith("*,") ? "*" : direct,
  };
}
