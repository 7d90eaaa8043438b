import type { DescMethod } from "@bufbuild/protobuf";
import {
  Code,
  ConnectError,
  type ConnectRouterOptions,
  createConnectRouter,
  type Interceptor,
  type MethodImpl,
} from "@connectrpc/connect";
import type { UniversalHandler } from "@connectrpc/connect/protocol";
import { type ByteStream, drain, limit, toWebStream } from "../../codec/streams.ts";
import { MAX_BODY_BYTES } from "../../contract/limits.ts";
import { RPC_CODES } from "../../contract/rpc-codes.ts";
import { messageOf, NarthexError } from "../../errors.ts";
import { MAX_MESSAGE_BYTES } from "../../store/services/messages.ts";
import type { Log } from "../../store/store.ts";
import { statusOf } from "../errors.ts";
import { readRawBody } from "../request-body.ts";
import { type Access, type Call, type Route, route } from "../route.ts";

/** Native gRPC needs HTTP/2 trailers, which Workers cannot send. */
const PROTOCOLS: ConnectRouterOptions = {
  grpc: false,
  readMaxBytes: MAX_MESSAGE_BYTES,
  writeMaxBytes: MAX_MESSAGE_BYTES,
};

export interface RpcSpec<Method extends DescMethod, A extends Access> {
  readonly method: Method;
  readonly access: A;
  readonly summary: string;
  implement(call: Call<A>): MethodImpl<Method>;
}

/** One method as a route, over gRPC-Web and Connect. */
export function rpc<Method extends DescMethod, A extends Access>(spec: RpcSpec<Method, A>): Route {
  const { method, access, summary } = spec;
  const handlerOf = (run: MethodImpl<Method>, options: ConnectRouterOptions): UniversalHandler => {
    const [handler] = createConnectRouter({ ...PROTOCOLS, ...options }).rpc(method, run).handlers;
    if (!handler) throw new Error(`${method.name} has no handler`);
    return handler;
  };
  return route({
    method: "POST",
    path: `/${method.parent.typeName}/${method.name}`,
    access,
    summary,
    accepts: "application/grpc-web+proto",
    produces: "application/grpc-web+proto",
    handle(call) {
      const interceptors = [translateErrors(call.store.log)];
      return answer(handlerOf(spec.implement(call), { interceptors }), call.request);
    },
    async refuse(request, error, { store }) {
      const fail = (): never => {
        throw rpcErrorOf(error, store.log);
      };
      const handler = handlerOf(fail as never, { requestGate: fail });
      if (!handler.supportedContentType(request.headers.get("Content-Type"))) throw error;
      return answer(handler, request);
    },
  });
}

/** The one place where an error becomes an RPC code. */
function rpcErrorOf(error: unknown, log: Log): ConnectError {
  if (error instanceof ConnectError) return error;
  if (statusOf(error) >= 500) {
    log("error", { error: (error instanceof Error && error.stack) || messageOf(error) });
  }
  return error instanceof NarthexError
    ? new ConnectError(error.message, RPC_CODES[error.code])
    : new ConnectError("internal error; the Worker's log has the cause", Code.Internal);
}

function translateErrors(log: Log): Interceptor {
  async function* translated<T>(messages: AsyncIterable<T>): AsyncGenerator<T> {
    try {
      yield* messages;
    } catch (error) {
      throw rpcErrorOf(error, log);
    }
  }
  return (next) => async (request) => {
    const response = await next(request).catch((error) => Promise.reject(rpcErrorOf(error, log)));
    return response.stream ? { ...response, message: translated(response.message) } : response;
  };
}

async function answer(handler: UniversalHandler, request: Request): Promise<Response> {
  const pieces = readRawBody(request).stream[Symbol.asyncIterator]();
  // It cannot be closed, so that what the handler leaves unread is still there below.
  const body: ByteStream = { [Symbol.asyncIterator]: () => ({ next: () => pieces.next() }) };
  const { method, url, headers: header, signal } = request;
  const response = await handler({ httpVersion: "1.1", method, url, header, body, signal });
  // A client that is cut off while it sends reports a broken connection, and not our code.
  await drain(limit(body, MAX_BODY_BYTES, "the body")).catch(() => {});
  return new Response(response.body && toWebStream(response.body), {
    status: response.status,
    headers: response.header,
  });
}
