// `node test/bench/starting.ts NARTHEX…` prints the CPU time of installed commands, as a multiple of
// a bare Node's. Each runs on the first `node` in PATH.

import { run } from "../support/processes.ts";
import { Bench, median, reportRatio } from "./bench.ts";

const ROUNDS = 11;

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
  const { stderr } = await run(
    "bash",
    ["-c", 'TIMEFORMAT="%3U %3S"; time node "$@"', "-", ...args],
    { env },
  );
  return stderr.split(" ").reduce((sum, seconds) => sum + 1000 * Number(seconds), 0);
}

try {
  for (const program of process.argv.slice(2)) {
    for (const word of ["--version", "whoami", "status"]) {
      const [ours, bare] = [[], []];
      for (let round = 0; round < ROUNDS; round++) {
        bare.push(await cpuOf("-e", ""));
        ours.push(await cpuOf(program, word));
      }
      const most = word === "status" ? undefined : 2;
      const format = (time) => `${time.toFixed(0)} ms`;
      reportRatio(`${program} ${word}`, median(ours), ["Node", median(bare)], most, format);
    }
  }
} finally {
  await bench.close();
}
