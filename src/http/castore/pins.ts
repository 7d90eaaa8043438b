import type { z } from "zod";
import {
  type Content,
  ContentPinListSchema,
  ContentPinOrderSchema,
  ContentPinSchema,
  type PinnedContentSchema,
} from "../../contract/castore.ts";
import { PageQuery, timeAfter, timestamp } from "../../contract/fields.ts";
import { contentPins } from "../../store/retention/content-roots.ts";
import { noSuchPin } from "../../store/retention/path-pins.ts";
import { type Pin, parsePinName } from "../../store/retention/pin.ts";
import { LeasedCastore } from "../../store/services/leased-castore.ts";

import { takePage } from "../paging.ts";
import { type Route, route } from "../route.ts";

function describeTarget(
  pinned: Pin<Content>["history"][number],
): z.infer<typeof PinnedContentSchema> {
  return { ...pinned.target, pinnedAt: timestamp(pinned.pinnedAt) };
}

function describePin(name: string, pin: Pin<Content>): z.infer<typeof ContentPinSchema> {
  const history = pin.history.map(describeTarget);
  return { name, ...describeTarget(pin), expiresAt: timestamp(pin.expiresAt), history };
}

export const CONTENT_PIN_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/api/v1/pins",
    access: "castore-read",
    summary: "The pins of blobs and directories",
    query: PageQuery,
    result: ContentPinListSchema,
    async handle({ store, query }) {
      const rows = contentPins(store).scan(query);
      const { items, next } = await takePage(rows, query.limit, ({ name }) => name);
      return { pins: items.map(({ name, value }) => describePin(name, value)), next };
    },
  }),
  route({
    method: "GET",
    path: "/api/v1/pins/:name",
    access: "castore-read",
    summary: "One content pin, with its history",
    result: ContentPinSchema,
    async handle({ store, param }) {
      const name = parsePinName(param("name"));
      const pin = await contentPins(store).get(name);
      if (!pin) throw noSuchPin(name);
      return describePin(name, pin);
    },
  }),
  route({
    method: "PUT",
    path: "/api/v1/pins/:name",
    access: "castore-write",
    // The answer names the pin's earlier targets.
    alsoNeeds: "castore-read",
    summary: "Keep a blob, or a directory and all beneath it, under a name",
    body: ContentPinOrderSchema,
    result: ContentPinSchema,
    async handle({ store, param, body: { expiresInSeconds, ...target } }) {
      const name = parsePinName(param("name"));
      const expiresAt = timeAfter(store.clock.now(), expiresInSeconds);
      return describePin(name, await new LeasedCastore(store).pin(name, target, expiresAt));
    },
  }),
  route({
    method: "DELETE",
    path: "/api/v1/pins/:name",
    access: "castore-write",
    summary: "Remove a content pin",
    async handle({ store, param }) {
      const name = parsePinName(param("name"));
      if (!(await contentPins(store).readToHeal(name))) throw noSuchPin(name);
      await contentPins(store).delete([name]);
      return new Response(null, { status: 204 });
    },
  }),
];
