#!/usr/bin/env node
// Starts the command in a checkout, in the package narthex, or in narthex-client. It is CommonJS and
// loads as little as it can, since that is most of the time of a short command.
const { existsSync } = require("node:fs");
const { join } = require("node:path");
const { name, version } = require("../package.json");

const NEEDED_MAJOR = 24;
const FORWARDED = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"];

/** The words that may need the commands that the bundle lacks. */
const SERVER_WORDS = ["serve", "deploy", "completion"];

const args = process.argv.slice(2);
const source = join(__dirname, "../infra/narthex.ts");
const isCheckout = existsSync(source);
const hasServer = name !== "narthex-client";

start();

async function start() {
  if (args.length === 1 && ["--version", "-V"].includes(args[0])) return console.log(version);
  const mayBeQuick = !isCheckout && args.includes("whoami");
  if (mayBeQuick && (await require("../dist/command/quick.cjs").tryWhoami(args))) return;
  // The full package has a Node that suits wrangler and has zstd: the `node` package's.
  if (hasServer && Number.parseInt(process.versions.node, 10) < NEEDED_MAJOR) return relaunch();

  // The channel closes however the launcher ends, even by a signal that it could not pass on.
  process.once("disconnect", () => process.kill(process.pid, "SIGTERM"));
  process.channel?.unref();
  if (isCheckout) return import("../infra/narthex.ts");
  const needsServer = hasServer && args.some((word) => SERVER_WORDS.includes(word));
  if (needsServer) return import("../dist/infra/narthex.js");
  return require("../dist/command/main.cjs").run(version, { hasServer });
}

function relaunch() {
  const execPath = packagedNode();
  const forward = (signal) => child.kill(signal);
  for (const signal of FORWARDED) process.on(signal, forward);
  const child = require("node:child_process").fork(__filename, args, { execPath });
  child.on("error", (error) => fail(`cannot run ${execPath}: ${error.message}`));
  child.on("exit", (code, signal) => {
    for (const each of FORWARDED) process.off(each, forward);
    process.exitCode = code ?? 1;
    if (signal) process.kill(process.pid, signal);
  });
}

function packagedNode() {
  try {
    return require.resolve("node/bin/node");
  } catch {
    fail(
      `this needs Node ${NEEDED_MAJOR}, and the package "node" has not installed it; ` +
        "allow that package's install script, and run `npm rebuild node`",
    );
  }
}

function fail(message) {
  console.error(`narthex: ${message}`);
  process.exit(1);
}
