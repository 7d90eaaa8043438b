import { z } from "zod";
import { SECOND } from "../../src/codec/clock.ts";
import { decodeJson } from "../../src/codec/json.ts";
import type { Secrets } from "../../src/config/config.ts";
import { invalid, messageOf, NarthexError } from "../../src/errors.ts";
import type { Reporter } from "./access.ts";
import type { Wrangler } from "./wrangler.ts";

// Wrangler leaves a Worker's domains alone when it is given none, and has no command to remove one.

const API = "https://api.cloudflare.com/client/v4";
const TIMEOUT = 30 * SECOND;

const LoginSchema = z.union([
  z.object({ token: z.string() }),
  z.object({ key: z.string(), email: z.string() }),
]);
const UserSchema = z.object({ accounts: z.array(z.object({ id: z.string() })) });
const DomainsSchema = z.object({
  result: z.array(z.object({ id: z.string(), hostname: z.string(), service: z.string() })),
});

export async function detachDomains(
  worker: string,
  wrangler: Wrangler,
  { say, fetch: send = fetch, environment }: Reporter & { environment: Secrets },
): Promise<void> {
  try {
    const account = environment.CLOUDFLARE_ACCOUNT_ID || (await onlyAccount(wrangler));
    const base = `${environment.CLOUDFLARE_API_BASE_URL || API}/accounts/${account}/workers/domains`;
    const headers = await loginHeaders(wrangler);
    const call = async (method: string, rest: string): Promise<Uint8Array> => {
      const signal = AbortSignal.timeout(TIMEOUT);
      const response = await send(base + rest, { method, headers, signal, redirect: "error" });
      const body = new Uint8Array(await response.arrayBuffer());
      if (!response.ok) throw invalid(`Cloudflare answered with status ${response.status}`);
      return body;
    };
    const listed = await call("GET", `?service=${worker}`);
    const { result } = decodeJson(DomainsSchema, listed, "Cloudflare's list of domains");
    for (const { id, hostname } of result.filter(({ service }) => service === worker)) {
      say(`Detaching ${hostname}`);
      await call("DELETE", `/${encodeURIComponent(id)}`);
    }
  } catch (cause) {
    throw new NarthexError(
      "unavailable",
      `${worker} is deployed, but its domain may still be attached (${messageOf(cause)}); ` +
        "run this again with --no-domain, or remove the domain in the Worker's settings",
      { cause },
    );
  }
}

async function onlyAccount(wrangler: Wrangler): Promise<string> {
  const [only, another] = (await wrangler.askJson(UserSchema, "whoami")).accounts;
  if (!only || another) throw invalid("set CLOUDFLARE_ACCOUNT_ID");
  return only.id;
}

async function loginHeaders(wrangler: Wrangler): Promise<Record<string, string>> {
  const login = await wrangler.askSecret(LoginSchema, "auth", "token");
  return "token" in login
    ? { Authorization: `Bearer ${login.token}` }
    : { "X-Auth-Key": login.key, "X-Auth-Email": login.email };
}
