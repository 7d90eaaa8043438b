import { authorOf } from "../auth/identity.ts";
import type { RefusalCause } from "../contract/usage.ts";
import type { ErrorCode } from "../errors.ts";
import { NarthexError } from "../errors.ts";
import { countRefusal } from "../store/status/usage.ts";
import { requireCache } from "./access.ts";
import type { Services } from "./services.ts";

const CAUSES: Partial<Record<ErrorCode, RefusalCause>> = {
  forbidden: "forbidden",
  invalid: "invalid",
  unsupported: "invalid",
  "not-found": "invalid",
  "too-large": "too-large",
  conflict: "conflict",
};

/** It costs no bucket call of its own, and never fails. */
export async function countRefusedPush(
  services: Services,
  cacheName: string,
  error: unknown,
): Promise<void> {
  const { caller, inBackground } = services;
  const cache = await requireCache(services, cacheName).catch(() => undefined);
  if (!cache) return;
  const isKnown = await caller.isKnown().catch(() => false);
  const { lapsed } = caller;
  const known = error instanceof NarthexError ? error : undefined;
  const cause: RefusalCause = isKnown
    ? ((known && CAUSES[known.code]) ?? "failed")
    : lapsed
      ? `token-${lapsed.why}`
      : "unauthenticated";
  const by = lapsed ? authorOf(lapsed.identity) : caller.author;
  const saving = countRefusal(cache, cause, { by, message: known?.message ?? "internal error" });
  if (saving) inBackground(saving);
}
