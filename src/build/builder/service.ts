import { once } from "node:events";
import { createServer as createHttp1Server } from "node:http";
import { createServer as createHttp2Server } from "node:http2";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { Code, ConnectError, type HandlerContext } from "@connectrpc/connect";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import { MiB, toText, utf8 } from "../../codec/bytes.ts";
import { RPC_CODES } from "../../contract/rpc-codes.ts";
import { hasCode, messageOf, NarthexError } from "../../errors.ts";
import { requestFromProto, responseToProto } from "../messages.ts";
import { BuildService } from "../proto/build_pb.ts";
import type { BuildRequest, BuildResponse } from "../request.ts";
import { BuildFailure } from "./errors.ts";

export interface ServiceOptions {
  /** With 0, the system picks one. */
  readonly port: number;
  /** How many builds run at once. The others wait. */
  readonly jobs: number;
  /** `signal` aborts when the caller leaves, or the service closes. */
  build(request: BuildRequest, signal: AbortSignal): Promise<BuildResponse>;
}

export interface RunningService {
  readonly url: string;
  /** Stops the builds that are running, and waits for them. */
  close(): Promise<void>;
}

const HOST = "127.0.0.1";
const MAX_REQUEST_BYTES = 32 * MiB;

/** The start of what an HTTP/2 client sends first. No HTTP/1.1 method begins so. */
const HTTP2_PREFACE = "PRI";

/** A refusal's text travels in an HTTP/2 trailer, percent-encoded, and clients allow 8 KiB or so. */
const MAX_TAIL_BYTES = 800;

/** snix's BuildService on loopback, over gRPC, gRPC-Web and Connect. */
export async function serveBuilds({ port, jobs, build }: ServiceOptions): Promise<RunningService> {
  const closing = new AbortController();
  const running = new Set<Promise<unknown>>();
  async function inTurn(request: BuildRequest, signal: AbortSignal): Promise<BuildResponse> {
    while (running.size >= jobs) await Promise.race(running);
    signal.throwIfAborted();
    const response = build(request, signal);
    const ended: Promise<unknown> = response.catch(() => {}).then(() => running.delete(ended));
    running.add(ended);
    return response;
  }
  const handler = connectNodeAdapter({
    readMaxBytes: MAX_REQUEST_BYTES,
    shutdownSignal: closing.signal,
    requestGate: refuseBrowsers,
    routes: (router) =>
      router.service(BuildService, {
        async doBuild(message, { signal }) {
          try {
            return responseToProto(await inTurn(requestFromProto(message), signal));
          } catch (error) {
            throw rpcErrorOf(error);
          }
        },
      }),
  });

  const servers = { http1: createHttp1Server(handler), http2: createHttp2Server(handler) };
  const sockets = new Set<Socket>();
  const listener = createServer((socket) => {
    sockets.add(socket);
    socket.on("close", () => sockets.delete(socket)).on("error", () => {});
    dispatch(socket, servers);
  });
  await once(listener.listen(port, HOST), "listening").catch((cause) => {
    const message = `cannot listen on ${HOST}:${port}: ${messageOf(cause)}`;
    throw new NarthexError("misconfigured", message, { cause });
  });
  return {
    url: `http://${HOST}:${(listener.address() as AddressInfo).port}`,
    async close() {
      listener.close();
      closing.abort(new ConnectError("the builder is stopping", Code.Unavailable));
      await Promise.all(running);
      for (const socket of sockets) socket.destroy();
    },
  };
}

/** Without TLS nothing negotiates the version of HTTP, so the first bytes must tell. */
function dispatch(socket: Socket, servers: { http1: Server; http2: Server }): void {
  socket.once("readable", () => {
    const start: Buffer | null = socket.read(HTTP2_PREFACE.length);
    if (!start) return socket.readableEnded ? socket.destroy() : dispatch(socket, servers);
    socket.unshift(start);
    const server = start.toString() === HTTP2_PREFACE ? servers.http2 : servers.http1;
    return server.emit("connection", socket);
  });
}

/**
 * Whoever can call the service can run commands, and any web page can send to loopback. A browser
 * names the page in `Origin`; and `Host` shows a page whose own name was pointed at this machine.
 */
function refuseBrowsers({ requestHeader, url }: HandlerContext): void {
  if (requestHeader.has("Origin") || requestHeader.has("Sec-Fetch-Site")) {
    throw new ConnectError("the builder takes no requests from web pages", Code.PermissionDenied);
  }
  if (![HOST, "localhost"].includes(new URL(url).hostname)) {
    throw new ConnectError(
      `the builder answers only as ${HOST} or localhost`,
      Code.PermissionDenied,
    );
  }
}

function rpcErrorOf(error: unknown): ConnectError {
  if (error instanceof BuildFailure) {
    const tail = toText(utf8(error.logTail).subarray(-MAX_TAIL_BYTES));
    return new ConnectError(`${error.message}\n${tail}`.trimEnd(), Code.Aborted);
  }
  if (hasCode(error, "invalid", "unsupported", "not-found")) {
    // An unmet constraint or an absent input is a build at odds with this machine or its castore.
    return new ConnectError(
      error.message,
      RPC_CODES[error.code === "invalid" ? "invalid" : "conflict"],
    );
  }
  return ConnectError.from(error, Code.Internal);
}
