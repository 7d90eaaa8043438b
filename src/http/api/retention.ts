import type { z } from "zod";
import { MiB } from "../../codec/bytes.ts";
import { PageQuery, timeAfter, timestamp } from "../../contract/fields.ts";
import { REPORTED_STATES } from "../../contract/path-states.ts";
import {
  DeletedSchema,
  DeleteQuery,
  DeletionOrderSchema,
  PinListSchema,
  type PinnedSchema,
  PinOrderSchema,
  PinSchema,
  ReportListSchema,
} from "../../contract/retention.ts";
import { notFound, quote } from "../../errors.ts";
import { absolutePath, parsePathHash, type StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import { reportsOf } from "../../store/paths/reports.ts";
import { deletePath, deletePaths } from "../../store/retention/delete-on-request.ts";
import { pinPath } from "../../store/retention/path-pins.ts";
import { type Pin, parsePinName, pathPins, presentTargets } from "../../store/retention/pin.ts";
import { takePage } from "../paging.ts";
import { type Route, route } from "../route.ts";

export function describePin(
  cache: Cache,
  name: string,
  pin: Pin<StorePath>,
): z.infer<typeof PinSchema> {
  const describe = ({
    target,
    pinnedAt,
  }: Pin<StorePath>["history"][number]): z.infer<typeof PinnedSchema> => ({
    path: absolutePath(target, cache.settings.storeDir),
    pinnedAt: timestamp(pinnedAt),
  });
  return {
    name,
    ...describe(pin),
    expiresAt: timestamp(pin.expiresAt),
    keep: pin.keep ?? 1,
    kept: presentTargets(pin).map((target) => absolutePath(target, cache.settings.storeDir)),
    history: pin.history.map(describe),
  };
}

export const RETENTION_ROUTES: readonly Route[] = [
  route({
    method: "DELETE",
    path: "/api/v1/caches/:cache/paths/:hash",
    access: "delete",
    // The answer, and a refusal too, names paths.
    alsoNeeds: "read",
    summary: "Delete a path, and with ?referrers all that depend on it",
    query: DeleteQuery,
    result: DeletedSchema,
    async handle({ cache, param, query }) {
      const deleted = await deletePath(cache, parsePathHash(param("hash")), query);
      return { deleted: deleted.map((path) => absolutePath(path, cache.settings.storeDir)) };
    },
  }),
  route({
    method: "POST",
    path: "/api/v1/caches/:cache/deletions",
    access: "delete",
    alsoNeeds: "read",
    summary: "Delete several paths, or none if any is refused. The answer has referrers first",
    body: DeletionOrderSchema,
    maxBodyBytes: 4 * MiB,
    result: DeletedSchema,
    async handle({ cache, body }) {
      const deleted = await deletePaths(cache, body.paths, body);
      return { deleted: deleted.map((path) => absolutePath(path, cache.settings.storeDir)) };
    },
  }),
  route({
    method: "GET",
    path: "/api/v1/caches/:cache/reports/:state",
    access: "read",
    summary: "The rejected, unchunked or damaged paths, with reasons",
    query: PageQuery,
    result: ReportListSchema,
    async handle({ cache, param, query }) {
      const state = REPORTED_STATES.find((each) => each === param("state"));
      if (!state) throw notFound(`the reports are ${REPORTED_STATES.join(", ")}`);
      const { items, next } = await takePage(
        reportsOf(cache, state).scan(query),
        query.limit,
        ({ name }) => name,
      );
      const reports = items.map(({ value: { path, reason, since } }) => ({
        path: absolutePath(path, cache.settings.storeDir),
        reason,
        since: timestamp(since),
      }));
      return { reports, next };
    },
  }),
  route({
    method: "GET",
    path: "/api/v1/caches/:cache/pins",
    access: "read",
    summary: "The cache's pins",
    query: PageQuery,
    result: PinListSchema,
    async handle({ cache, query }) {
      const { items, next } = await takePage(
        pathPins(cache).scan(query),
        query.limit,
        ({ name }) => name,
      );
      return { pins: items.map(({ name, value }) => describePin(cache, name, value)), next };
    },
  }),
  route({
    method: "GET",
    path: "/api/v1/caches/:cache/pins/:name",
    access: "read",
    summary: "One pin, with its history",
    result: PinSchema,
    async handle({ cache, param }) {
      const pin = await pathPins(cache).get(parsePinName(param("name")));
      if (!pin) throw noSuchPin(param("name"));
      return describePin(cache, param("name"), pin);
    },
  }),
  route({
    method: "PUT",
    path: "/api/v1/caches/:cache/pins/:name",
    access: "write",
    // The answer names the path and the pin's earlier targets.
    alsoNeeds: "read",
    summary: "Keep a path and its closure under a name",
    body: PinOrderSchema,
    result: PinSchema,
    async handle({ cache, caller, param, body, store }) {
      const name = parsePinName(param("name"));
      const expiresAt = timeAfter(store.clock.now(), body.expiresInSeconds);
      const mayShorten = await caller.may("delete", cache.settings);
      return describePin(
        cache,
        name,
        await pinPath(cache, name, body.path, expiresAt, { keep: body.keep, mayShorten }),
      );
    },
  }),
  route({
    method: "DELETE",
    path: "/api/v1/caches/:cache/pins/:name",
    access: "delete",
    summary: "Remove a pin",
    async handle({ cache, param }) {
      const name = parsePinName(param("name"));
      if (!(await pathPins(cache).readToHeal(name))) throw noSuchPin(name);
      await pathPins(cache).delete([name]);
      return new Response(null, { status: 204 });
    },
  }),
];

export function noSuchPin(name: string): Error {
  return notFound(`there is no pin named ${quote(name)}`);
}
