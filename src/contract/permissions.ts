import { invalid, quote } from "../errors.ts";
import { type CacheName, textual } from "./values.ts";

export const CACHE_ACTIONS = ["read", "write", "delete"] as const;
export const GLOBAL_ACTIONS = ["castore-read", "castore-write", "admin"] as const;

export type CacheAction = (typeof CACHE_ACTIONS)[number];
export type GlobalAction = (typeof GLOBAL_ACTIONS)[number];

/** An action on the caches that match a pattern, such as `write:team-*`, or on the deployment. */
export type Permission = `${CacheAction}:${string}` | GlobalAction;

/** One thing that a request wants to do. */
export type Need = `${CacheAction}:${CacheName}` | GlobalAction;

const FORM = new RegExp(
  `^(?:(?:${CACHE_ACTIONS.join("|")}):[\\w*-]{1,64}|${GLOBAL_ACTIONS.join("|")})$`,
);

export function parsePermission(text: string): Permission {
  if (FORM.test(text)) return text as Permission;
  throw invalid(
    `${quote(text)} is not a permission; use read:CACHE, write:CACHE or delete:CACHE ` +
      `(* matches anything), or ${GLOBAL_ACTIONS.join(", ")}`,
  );
}

export const PermissionSchema = textual(parsePermission);

/** `admin` can mint any token, so it allows everything. Nothing else implies anything. */
export function allows(permissions: readonly Permission[], need: Need): boolean {
  return permissions.some((permission) => permission === "admin" || matches(permission, need));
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
