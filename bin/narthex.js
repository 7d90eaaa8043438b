#!/usr/bin/env node
// Runs the command on a Node that has zstd and suits wrangler: the host's, or the `node` package's.
import { fork } from "node:child_process";
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";

const NEEDED_MAJOR = 24;
const FORWARDED = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"];

if (Number.parseInt(process.versions.node, 10) >= NEEDED_MAJOR) await run();
else relaunch();

async function run() {
  // The channel closes however the launcher ends, even by a signal that it could not pass on.
  process.once("disconnect", () => process.kill(process.pid, "SIGTERM"));
  process.channel?.unref();
  const source = new URL("../infra/narthex.ts", import.meta.url);
  await import(existsSync(source) ? source.href : "../dist/infra/narthex.js");
}

function relaunch() {
  const execPath = packagedNode();
  const forward = (signal) => child.kill(signal);
  for (const signal of FORWARDED) process.on(signal, forward);
  const child = fork(fileURLToPath(import.meta.url), process.argv.slice(2), { execPath });
  child.on("error", (error) => fail(`cannot run ${execPath}: ${error.message}`));
  child.on("exit", (code, signal) => {
    for (const each of FORWARDED) process.off(each, forward);
    process.exitCode = code ?? 1;
    if (signal) process.kill(process.pid, signal);
  });
}

function packagedNode() {
  try {
    return createRequire(import.meta.url).resolve("node/bin/node");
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
