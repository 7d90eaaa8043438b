import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import { join } from "node:path";
import { eventually } from "../support/harness.ts";
import { time } from "./bench.ts";
import { freePort } from "./nginx.ts";

const ROUND_TRIP = 30;

/** Runs `work` with the URL of a slow link to a server, and gives its seconds and the bytes that came down. */
export async function overLink(server, megabits, work) {
  const port = await freePort();
  const args = [join(import.meta.dirname, "slow-link"), port, server.port, megabits, ROUND_TRIP];
  const relay = spawn(process.execPath, args.map(String), { stdio: ["ignore", "pipe", "inherit"] });
  try {
    await eventually("the link listens", () => {
      const socket = connect(port, "127.0.0.1");
      return once(socket, "connect").then(
        () => socket.destroy(),
        () => false,
      );
    });
    const seconds = await time(() => work(`http://127.0.0.1:${port}`));
    relay.kill("SIGUSR2");
    const [counts] = await once(relay.stdout, "data");
    return { seconds, bytes: Number(String(counts).split(" ")[1]) };
  } finally {
    relay.kill();
  }
}
