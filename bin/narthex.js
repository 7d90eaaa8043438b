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

/** The commands that move NARs. Without Node's own zstd they work, but more slowly. */
const ZSTD_WORDS = [
  "push",
  "pull",
  "proxy",
  "follow",
  "watch",
  "watch-store",
  "import",
  "build",
  "builder",
];

const args = process.argv.slice(2);
const mentions = (words) => args.some((word) => words.includes(word));
const source = join(__dirname, "../infra/narthex.ts");
const isCheckout = existsSync(source);
const hasServer = name !== "narthex-client";

start();

async function start() {
  if (args.length === 1 && ["--version", "-V"].includes(args[0])) return console.log(version);
  // The full package brings a Node of its own: the `node` package's.
  const isOld = Number.parseInt(process.versions.node, 10) < NEEDED_MAJOR;
  if (hasServer && isOld && needsNewNode()) return relaunch();

  // The channel closes however the launcher ends, even by a signal that it could not pass on.
  process.once("disconnect", () => process.kill(process.pid, "SIGTERM"));
  process.channel?.unref();
  if (isCheckout) {
    // Stripping the types would be most of each start. Node's default folder is in /tmp, where
    // another user could plant code.
    require("node:module").enableCompileCache(join(__dirname, "../.cache/compiled"));
    return import("../infra/narthex.ts");
  }
  if (hasServer && mentions(SERVER_WORDS)) return import("../dist/infra/narthex.js");
  return require("../dist/command/main.cjs").run(version, { hasServer });
}

function needsNewNode() {
  // The bundle runs on any Node whose zlib has crc32, which is from 20.15.
  return isCheckout || mentions([...SERVER_WORDS, ...ZSTD_WORDS]) || !require("node:zlib").crc32;
}

function relaunch() {
  const execPath = packagedNode();
  const forward = (signal) => child.kill(signal);
  for (const signal of FORWARDED) process.on(signal, forward);
  // A socket from systemd is the fourth descriptor, and must stay that.
  const passed = Number(process.env.LISTEN_PID) === process.pid ? [3] : [];
  const stdio = [0, 1, 2, ...passed, "ipc"];
  const child = require("node:child_process").fork(__filename, args, { execPath, stdio });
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
