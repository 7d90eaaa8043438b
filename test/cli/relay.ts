import { once } from "node:events";
import { createServer, request } from "node:http";
import { onTestFinished } from "vitest";

/** A loopback server for one test. */
export async function listen(handler) {
  const server = createServer(handler);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

/**
 * Stands before a server and lists what passes. `before(call)` runs first, and may return a
 * status to answer with, or "cut" to drop the connection.
 */
export async function startRelay(server, before = () => {}) {
  const calls = [];
  const url = await listen(async (incoming, outgoing) => {
    const { method, headers } = incoming;
    const body = Buffer.concat(await incoming.toArray());
    const call = { line: `${method} ${incoming.url}`, size: body.length, body, headers };
    calls.push(call);
    const verdict = await before(call);
    if (verdict === "cut") return outgoing.destroy();
    if (typeof verdict === "number") return outgoing.writeHead(verdict).end();
    const relay = (answer) => answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers));
    request(server.url + incoming.url, { method, headers }, relay).end(body);
  });
  return {
    env: { NARTHEX_URL: url },
    calls,
    matching: (pattern) => calls.filter(({ line }) => pattern.test(line)),
  };
}
