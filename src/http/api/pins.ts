import type { z } from "zod";
import { mapConcurrently } from "../../codec/concurrency.ts";
import { PageQuery, timeAfter, timestamp } from "../../contract/fields.ts";
import type { PinnedSchema } from "../../contract/retention.ts";
import {
  PinListSchema,
  PinOrderSchema,
  PinSchema,
  RollbackSchema,
  SetPinSchema,
  UnpinQuery,
} from "../../contract/retention.ts";
import { conflict, quote } from "../../errors.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { hashPart } from "../../nix/store-path.ts";
import { absoluteIn } from "../../store/cache.ts";
import type { SetPin } from "../../store/retention/path-pins.ts";
import { pinPath, removePin, requirePin, rollBackPin } from "../../store/retention/path-pins.ts";
import type { Pin } from "../../store/retention/pin.ts";
import { parsePinName, pathPins, presentTargets } from "../../store/retention/pin.ts";
import { takePage } from "../paging.ts";

import type { Call, Route } from "../route.ts";
import { route } from "../route.ts";

type Asking = Pick<Call<"read">, "cache" | "caller">;

/** Visitors to a public cache do not learn who moved a pin. */
export async function describePin(
  { cache, caller }: Asking,
  name: string,
  pin: Pin<StorePath>,
): Promise<z.infer<typeof PinSchema>> {
  const absolute = absoluteIn(cache);
  const isMember = await caller.isMember(cache.settings);
  const describe = (moment: Pin<StorePath>["history"][number]): z.infer<typeof PinnedSchema> => ({
    path: absolute(moment.target),
    pinnedAt: timestamp(moment.pinnedAt),
    pinnedBy: isMember ? moment.pinnedBy : undefined,
    undone: moment.isUndone,
  });
  return {
    name,
    ...describe(pin),
    expiresAt: timestamp(pin.expiresAt),
    keep: pin.keep ?? 1,
    kept: presentTargets(pin).map(absolute),
    history: pin.history.map(describe),
    protected: pin.isProtected,
  };
}

async function describeSet(
  call: Asking,
  name: string,
  pin: SetPin,
): Promise<z.infer<typeof SetPinSchema>> {
  const missing =
    pin.missing?.length === 0 ? undefined : (pin.missing?.map(absoluteIn(call.cache)) ?? null);
  return { ...(await describePin(call, name, pin)), missing };
}

export const PIN_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/api/v1/caches/:cache/pins",
    access: "read",
    summary: "The cache's pins",
    query: PageQuery,
    result: PinListSchema,
    async handle(call) {
      const { cache, query } = call;
      const { items, next } = await takePage(
        pathPins(cache).scan(query),
        query.limit,
        ({ name }) => name,
      );
      return {
        pins: await mapConcurrently(items, ({ name, value }) => describePin(call, name, value)),
        next,
      };
    },
  }),
  route({
    method: "GET",
    path: "/api/v1/caches/:cache/pins/:name",
    access: "read",
    summary: "One pin, with its history",
    result: PinSchema,
    async handle(call) {
      const name = parsePinName(call.param("name"));
      return describePin(call, name, await requirePin(call.cache, name));
    },
  }),
  route({
    method: "PUT",
    path: "/api/v1/caches/:cache/pins/:name",
    access: "write",
    orElse: "release",
    // The answer names the path and the pin's earlier targets.
    alsoNeeds: "read",
    summary:
      "Keep a path and its closure under a name. A protected pin needs `release`, which does for any",
    body: PinOrderSchema,
    result: SetPinSchema,
    async handle(call) {
      const { cache, caller, body, store } = call;
      const name = parsePinName(call.param("name"));
      const pin = await pinPath(
        cache,
        name,
        body.path,
        timeAfter(store.clock.now(), body.expiresInSeconds),
        {
          keep: body.keep,
          ifAt: body.ifAt,
          isProtected: body.protected,
          mayShorten: await caller.may("delete", cache.settings),
          mayRelease: await caller.may("release", cache.settings),
        },
      );
      return describeSet(call, name, pin);
    },
  }),
  route({
    method: "POST",
    path: "/api/v1/caches/:cache/pins/:name/rollback",
    access: "write",
    orElse: "release",
    alsoNeeds: "read",
    summary: "Move a pin back to its target before, and no longer keep the present one",
    body: RollbackSchema,
    result: SetPinSchema,
    async handle(call) {
      const { cache, caller, body } = call;
      const name = parsePinName(call.param("name"));
      const mayRelease = await caller.may("release", cache.settings);
      return describeSet(
        call,
        name,
        await rollBackPin(cache, name, { ifAt: body.ifAt, mayRelease }),
      );
    },
  }),
  route({
    method: "DELETE",
    path: "/api/v1/caches/:cache/pins/:name",
    access: "delete",
    summary: "Remove a pin. A protected one needs `release` too",
    query: UnpinQuery,
    async handle({ cache, caller, param, query }) {
      const name = parsePinName(param("name"));
      const target = query.ifAt && (await requirePin(cache, name)).target;
      if (target && hashPart(target) !== query.ifAt)
        throw conflict(`the pin ${quote(name)} is at ${target}, and so was not removed`);
      const mayRelease = await caller.may("release", cache.settings);
      await removePin(cache, name, { mayRelease });
      return new Response(null, { status: 204 });
    },
  }),
];
