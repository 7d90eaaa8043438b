import { invalid, quote } from "../errors.ts";
import { type CacheName, textual } from "./values.ts";

export const CACHE_ACTIONS = ["read", "write", "delete"] as const;
export const GLOBAL_ACTIONS = ["castore-read", "castore-write", "admin"] as const;

/** With those for moving protected pins, and for managing a cache. */
export const CACHE_RIGHTS = [...CACHE_ACTIONS, "release", "admin"] as const;

export type CacheRight = (typeof CACHE_RIGHTS)[number];
export type CacheAction = (typeof CACHE_ACTIONS)[number];
export type GlobalAction = (typeof GLOBAL_ACTIONS)[number];

/** An action on the caches that match a pattern, such as `write:team-*`, or on the deployment. */
export type Permission = `${CacheRight}:${string}` | GlobalAction;

/** One thing that a request wants to do. */
export type Need = `${CacheRight}:${CacheName}` | GlobalAction;

const FORM = new RegExp(
  `^(?:(?:${CACHE_RIGHTS.join("|")}):[\\w*-]{1,64}|${GLOBAL_ACTIONS.join("|")})$`,
);

export function parsePermission(text: string): Permission {
  if (FORM.test(text)) return text as Permission;
  throw invalid(
    `${quote(text)} is not a permission; use ${CACHE_RIGHTS.map((right) => `${right}:CACHE`).join(", ")} ` +
      `(* matches anything), or ${GLOBAL_ACTIONS.join(", ")}`,
  );
}

export const PermissionSchema = textual(parsePermission);

/** The name or the pattern of the caches that a permission is about. */
export function scopeOf(permission: string): string | undefined {
  return permission.split(":")[1];
}

/** An admin can mint any token within their reach, so they may do all there. Nothing else implies anything. */
export function allows(permissions: readonly Permission[], need: Need): boolean {
  return permissions.some(
    (permission) => permission === "admin" || matches(permission.replace(/^admin:/, "*:"), need),
  );
}

/** `*` stands for any text. */
export function matches(pattern: string, text: string): boolean {
  const [first = "", ...rest] = pattern.split("*");
  const last = rest.pop();
  if (last === undefined) return pattern === text;
  let at = first.length;
  for (const part of rest) {
    const found = text.indexOf(part, at);
    if (found < 0) return false;
    at = found + part.length;
  }
  return text.startsWith(first) && text.endsWith(last) && at <= text.length - last.length;
}
