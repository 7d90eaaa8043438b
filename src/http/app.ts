import { type Context, Hono } from "hono";
import { refuseForgery } from "../auth/origin.ts";
import { KiB, utf8 } from "../codec/bytes.ts";
import { decodeJson, validate } from "../codec/json.ts";
import { collect } from "../codec/streams.ts";
import { notFound } from "../errors.ts";
import { authorise } from "./access.ts";
import { countRefusedPush } from "./refusals.ts";
import { readBody } from "./request-body.ts";
import type { Call, Route } from "./route.ts";
import { refuseOtherS3Operations, refuseUnknownS3Write } from "./s3-operations.ts";
import type { ConfiguredCache, Services } from "./services.ts";

const SHORT_BODY_BYTES = 16 * KiB;

type Env = { Bindings: { services: Services } };

export type App = (request: Request, services: Services) => Promise<Response>;

/** Routes requests. It throws what a handler throws, for `errorResponse` to answer. */
export function createApp(routes: readonly Route[]): App {
  const hono = new Hono<Env>();
  for (const route of routes)
    hono.on(route.method, route.path, (context) =>
      serve(route, context).catch(async (error) => {
        if (route.isPush)
          await countRefusedPush(context.env.services, context.req.param("cache") || "main", error);
        throw error;
      }),
    );
  hono.notFound((context) => {
    refuseUnknownS3Write(context.req.raw);
    throw notFound("not found");
  });
  hono.onError((error) => {
    throw error;
  });
  return async (request, services) => {
    refuseOtherS3Operations(request);
    return hono.fetch(request, { services });
  };
}

async function serve(route: Route, context: Context<Env>): Promise<Response> {
  const { services } = context.env;
  const request = context.req.raw;
  const url = new URL(request.url);
  const param = (name: string): string => context.req.param(name) ?? "";
  let cache: ConfiguredCache | undefined;
  try {
    refuseForgery(request, route);
    cache = await authorise(services, route, param("cache") || "main");
  } catch (error) {
    if (route.refuse) return route.refuse(request, error, services, param);
    throw error;
  }
  const call: Call = {
    ...services,
    request,
    url,
    cache,
    param,
    query: route.query && validate(route.query, Object.fromEntries(url.searchParams), "the query"),
    body:
      route.body &&
      decodeJson(route.body, await jsonBytes(request, route.maxBodyBytes), "the body"),
  };
  const result = await route.handle(call);
  return result instanceof Response ? result : Response.json(result, { status: route.status });
}

async function jsonBytes(request: Request, maxBytes = SHORT_BODY_BYTES): Promise<Uint8Array> {
  const bytes = await collect(readBody(request, maxBytes).stream, maxBytes, "the body");
  return bytes.length > 0 ? bytes : utf8("{}");
}
