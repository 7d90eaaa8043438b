import { once } from "node:events";
import { request } from "node:http";
import { expect } from "vitest";
import { listen } from "../cli/relay.ts";
import { narthex } from "../cli/run.ts";
import { NIX, NixClient } from "./nix-client.ts";
import { scratch } from "./programs.ts";

/** Where each part of a generation came from, by a pull's report. */
export function sourcesIn({ paths }) {
  return Object.fromEntries(paths.map(({ path, source }) => [path.split("-").at(-2), source]));
}

/** A machine with an empty store, and the command on it. */
export function puller(server, version = "newest", settings = [], env = {}) {
  const nix = new NixClient(NIX[version], scratch(), server, settings);
  const cli = () => narthex({ server, nix, env });
  return {
    nix,
    get cli() {
      return cli();
    },
    pull: (...args) => cli().json(["pull", ...args.map((each) => each.storePath ?? each)]),
    async expectHas(paths) {
      await nix.run("store", "verify", "--no-trust", ...paths.map(({ storePath }) => storePath));
      for (const path of paths) expect(Buffer.compare(await nix.dump(path), path.nar)).toBe(0);
    },
  };
}

/**
 * Stands before a server. `alter(line, body)` may return other bytes for an answer, a status to
 * answer with, `{ cutAt }` to drop the connection there, or `{ stallAt }` to stop sending there.
 */
export async function tampering(server, alter) {
  const lines = [];
  const url = await listen(async (incoming, outgoing) => {
    const { method, headers } = incoming;
    const line = `${method} ${incoming.url}`;
    lines.push(headers.range ? `${line} ${headers.range}` : line);
    const sent = Buffer.concat(await incoming.toArray());
    const asked = request(server.url + incoming.url, { method, headers }).end(sent);
    const [answer] = await once(asked, "response");
    const body = Buffer.concat(await answer.toArray());
    const verdict = (await alter(line, body)) ?? body;
    if (typeof verdict === "number") return outgoing.writeHead(verdict).end();
    const bytes = verdict instanceof Uint8Array ? verdict : body;
    const { "transfer-encoding": _, ...kept } = answer.headers;
    outgoing.writeHead(answer.statusCode, { ...kept, "content-length": bytes.length });
    if (verdict === bytes) return outgoing.end(bytes);
    const { cutAt, stallAt = cutAt } = verdict;
    outgoing.write(bytes.subarray(0, stallAt), () => cutAt !== undefined && outgoing.destroy());
  });
  return { url, lines, env: { NARTHEX_URL: url } };
}
