import type { Agent, IncomingMessage } from "node:http";
import { isIP } from "node:net";
import type { ConnectionOptions } from "node:tls";
import { MINUTE, SECOND } from "../../codec/clock.ts";
import { trustedCertificates } from "./trust.ts";

/** Nix's `connect-timeout` and `stalled-download-timeout`. */
const CONNECT_LIMIT = 15 * SECOND;
const STALL_LIMIT = 5 * MINUTE;

export interface RequestOptions {
  readonly method?: string | undefined;
  readonly headers?: Readonly<Record<string, string>> | undefined;
  readonly body?: Uint8Array | string | undefined;
  readonly signal?: AbortSignal | undefined;
  readonly agent?: Agent | undefined;
}

async function securityFor({ hostname }: URL): Promise<ConnectionOptions> {
  const secureContext = await trustedCertificates();
  const host = hostname.replace(/^\[|\]$/g, "");
  if (!isIP(host)) return { secureContext };
  // Inside a proxy's tunnel, Node would take a server that has no name for localhost.
  const { checkServerIdentity } = await import("node:tls");
  return { secureContext, checkServerIdentity: (_, peer) => checkServerIdentity(host, peer) };
}

/** One exchange, up to the answer's headers. It follows no redirect, and decodes nothing. */
export async function request(url: URL, options: RequestOptions): Promise<IncomingMessage> {
  const { body, headers, ...rest } = options;
  const isSecure = url.protocol === "https:";
  const { request: open } = await (isSecure ? import("node:https") : import("node:http"));
  const security = isSecure ? await securityFor(url) : {};
  const length = body === undefined ? {} : { "content-length": Buffer.byteLength(body) };
  const settings = { ...rest, ...security, timeout: STALL_LIMIT };
  return new Promise((resolve, reject) => {
    const all = { "user-agent": "narthex", ...headers, ...length };
    const outgoing = open(url, { ...settings, headers: all }, resolve);
    const giveUp = (reason: string): void => {
      reject(new Error(reason));
      outgoing.destroy(new Error(reason));
    };
    const connecting = setTimeout(giveUp, CONNECT_LIMIT, "it does not answer").unref();
    outgoing.on("socket", (socket) => {
      if (socket.connecting) socket.once("connect", () => clearTimeout(connecting));
      else clearTimeout(connecting);
    });
    outgoing.on("timeout", () => giveUp("the connection has stalled"));
    outgoing.on("error", reject).end(body);
  });
}
