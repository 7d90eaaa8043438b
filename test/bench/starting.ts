// `node test/bench/starting.ts NARTHEX…` prints the CPU time that each bin/narthex.js takes for a few
// commands, beside a bare Node's. Each runs on the first `node` in PATH.

import { run } from "../support/processes.ts";
import { Bench, median, reportRatio } from "./bench.ts";

const ROUNDS = Number(process.env.NARTHEX_REPEATS ?? 21);

/** `push --help` loads all that a push does, and then stops. */
const COMMANDS = ["ls", "status", "push --help"];

const bench = new Bench();
const server = await bench.narthex();
const env = {
  NARTHEX_URL: server.url,
  NARTHEX_TOKEN: server.token,
  XDG_CONFIG_HOME: bench.folder(),
  // Reading these would double the time of a bare Node, and so flatter the command.
  NODE_EXTRA_CA_CERTS: undefined,
};

async function cpuOf(...args) {
  const script = 'TIMEFORMAT="%3U %3S"; time node "$@"';
  const { stderr } = await run("bash", ["-c", script, "-", ...args], { env });
  return stderr.split(" ").reduce((sum, seconds) => sum + 1000 * Number(seconds), 0);
}

try {
  for (const command of COMMANDS) {
    const bare = [];
    const times = new Map(process.argv.slice(2).map((program) => [program, []]));
    // They take turns, so that drift favours none.
    for (let round = 0; round < ROUNDS; round++) {
      bare.push(await cpuOf("-e", ""));
      for (const [program, ours] of times) ours.push(await cpuOf(program, ...command.split(" ")));
    }
    const format = (time) => `${time.toFixed(0)} ms`;
    for (const [program, ours] of times) {
      reportRatio(`${program} ${command}`, median(ours), ["Node", median(bare)], undefined, format);
    }
  }
} finally {
  await bench.close();
}
