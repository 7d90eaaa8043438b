import { invalid, messageOf, NarthexError } from "../../errors.ts";
import { cloudflareRefusalIn } from "./cloudflare-refusals.ts";

/** How a deployment calls other servers. It never follows a redirect, and adds no credentials. */
export type Send = (url: URL, init?: RequestInit) => Promise<Response>;

const HOPS_HEADER = "Narthex-Hops";

/** Ends the chase when deployments name each other, or one names itself. */
const MAX_HOPS = 3;

/** For calls made on behalf of a request, or of nobody. Only the count of hops carries over. */
export function outbound(cause?: Request): Send {
  return async (url, init) => {
    const hops = Math.max(Number(cause?.headers.get(HOPS_HEADER)) || 0, 0);
    if (hops >= MAX_HOPS) throw invalid(`the request has already passed through ${hops} caches`);
    const headers = new Headers(init?.headers);
    headers.set(HOPS_HEADER, String(hops + 1));
    headers.set("User-Agent", "Narthex");
    const response = await fetch(url, { ...init, headers, redirect: "manual" });
    const refusal = await cloudflareRefusalIn(response);
    if (!refusal) return response;
    await response.body?.cancel();
    throw refusal;
  };
}

export function isFromAnotherCache({ headers }: Request): boolean {
  return headers.has(HOPS_HEADER);
}

/** Whatever another server does wrong, refusing us included, is not our caller's mistake. */
export function remoteFailure(url: URL, cause: unknown): NarthexError {
  return new NarthexError("unavailable", `${url.host} failed: ${messageOf(cause)}`, { cause });
}
