import { once } from "node:events";
import { createServer, type RequestListener, type Server } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { HOUR } from "../../codec/clock.ts";
import { messageOf, NarthexError } from "../../errors.ts";

/** The first descriptor that systemd passes. */
const PASSED_SOCKET = 3;

/** The launcher may be the process that systemd started. */
export function hasPassedSocket(): boolean {
  const { LISTEN_FDS, LISTEN_PID } = process.env;
  return Number(LISTEN_FDS) > 0 && [process.pid, process.ppid].includes(Number(LISTEN_PID));
}

export interface Listener {
  readonly url: string;
  /** Resolves once no request has been under way for so long. */
  idleFor(milliseconds: number): Promise<void>;
  close(): Promise<void>;
}

/** On loopback, or on the socket that systemd holds. */
export async function listenOn(
  port: number | "passed",
  answer: RequestListener,
): Promise<Listener> {
  let [active, lastAt] = [0, Date.now()];
  const server: Server = createServer((request, response) => {
    active++;
    response.once("close", () => {
      [active, lastAt] = [active - 1, Date.now()];
    });
    // Anyone who can reach an address that is not loopback could read a private cache.
    if (/^(::ffff:)?127\.|^::1$/.test(request.socket.remoteAddress ?? ""))
      answer(request, response);
    else response.writeHead(403).end("this proxy answers only on loopback\n");
  });
  server.listen(port === "passed" ? { fd: PASSED_SOCKET } : { host: "127.0.0.1", port });
  await once(server, "listening").catch((cause) => {
    const reason =
      cause.code === "EADDRINUSE" ? "it is in use; choose another with --port" : messageOf(cause);
    throw new NarthexError(
      "misconfigured",
      `cannot listen on ${port === "passed" ? "systemd's socket" : `port ${port}`}: ${reason}`,
      { cause },
    );
  });
  return {
    url: `http://127.0.0.1:${(server.address() as { port: number }).port}`,
    async idleFor(milliseconds) {
      while (active > 0 || Date.now() < lastAt + milliseconds)
        await sleep(
          Math.min(active > 0 ? milliseconds : lastAt + milliseconds - Date.now(), HOUR),
          undefined,
          {
            ref: false,
          },
        );
    },
    async close() {
      const closed = once(server.close(), "close");
      server.closeAllConnections();
      await closed;
    },
  };
}
