import type { z } from "zod";
import type { CacheAction, GlobalAction } from "../contract/permissions.ts";
import type { ConfiguredCache, Services } from "./services.ts";

/** A route for GET answers HEAD too. */
export type Method = "GET" | "PUT" | "POST" | "PATCH" | "DELETE";

/**
 * What the caller must be allowed before the handler runs. A cache action is about the cache in
 * the path's `:cache`, or `main`. So are "manage", which is `admin` on that cache or on all, and
 * "member", which is any permission on it. "some-admin" is `admin` on any cache at all.
 * A route for "anyone" must itself show only what the caller may see.
 */
export type Access =
  "anyone" | "oidc" | "some-admin" | "manage" | "member" | CacheAction | GlobalAction;

export interface Call<A extends Access = Access, Query = unknown, Body = unknown> extends Services {
  readonly request: Request;
  readonly url: URL;
  readonly cache: A extends CacheAction | "member" ? ConfiguredCache : undefined;
  readonly query: Query;
  readonly body: Body;
  /** A parameter of the path, decoded. */
  param(name: string): string;
}

export interface RouteSpec<A extends Access, Query, Body, Result> {
  readonly method: Method;
  /** In Hono's syntax. */
  readonly path: string;
  readonly access: A;
  /** A second permission. If it is a cache action, so must the first be. */
  readonly alsoNeeds?: CacheAction | GlobalAction;
  /** A permission on the cache that does as well as `access`. */
  readonly orElse?: "release" | undefined;
  /** Whether its failures count as refused pushes. */
  readonly isPush?: boolean;
  /** One line, for the OpenAPI description. */
  readonly summary: string;
  readonly query?: z.ZodType<Query>;
  /** For a JSON body. An empty body counts as `{}`. */
  readonly body?: z.ZodType<Body>;
  /** Of a JSON body, as it is sent and as it is decoded. The default suits a few short fields. */
  readonly maxBodyBytes?: number;
  /** For a JSON answer: the handler returns the value, and no `Response`. */
  readonly result?: z.ZodType<Result>;
  /** Of a JSON answer, if it is not 200. */
  readonly status?: 201 | 202;
  /** The media types of a body and an answer that are not JSON. */
  readonly accepts?: string;
  readonly produces?: string;
  /** Whether it is for a page's form, which must show that it comes from this site. */
  readonly isForm?: boolean;
  handle(call: Call<A, Query, Body>): Promise<NoInfer<Result> | Response>;
  /** Answers a caller who was denied access, for a protocol with an error format of its own. */
  refuse?(
    request: Request,
    error: unknown,
    services: Services,
    param: Call["param"],
  ): Promise<Response>;
}

export type Route = RouteSpec<Access, unknown, unknown, unknown>;

export function route<A extends Access, Query = undefined, Body = undefined, Result = never>(
  spec: RouteSpec<A, Query, Body, Result>,
): Route {
  return spec as Route;
}

export function asPushes(routes: readonly Route[]): Route[] {
  return routes.map((each) => ({ ...each, isPush: true }));
}

/** Serves each route for `main` at `/`, and for every cache at `/<name>/`. */
export function forEveryCache(routes: readonly Route[]): Route[] {
  return [...routes, ...routes.map((each) => ({ ...each, path: `/:cache${each.path}` }))];
}
