import { z } from "zod";
import type { NarthexClient } from "../../client/index.ts";
import { utf8 } from "../../codec/bytes.ts";
import { SECOND } from "../../codec/clock.ts";
import { decodeJson } from "../../codec/json.ts";
import { messageOf } from "../../errors.ts";
import { parseCacheInfo } from "../../nix/cache-info.ts";
import { fetchAsNix } from "../network/fetch.ts";
import type { NixConfig } from "../nix/index.ts";
import { PROXY_HEADER } from "../proxy/address.ts";
import { daemonAllows, problem } from "./checks.ts";
import { Configuration } from "./configuration.ts";
import { daemonDistrustsUser } from "./daemon.ts";
import { isSubstituterFor, nixConfToEdit } from "./nix-conf.ts";

/** A proxy may have to start first, and then to wait for the cache. */
const PATIENCE = 15 * SECOND;
const LOOPBACK = /^http:\/\/(127\.0\.0\.1|localhost|\[::1\])([:/?]|$)/i;

const StateSchema = z.object({ cache: z.string().optional(), fault: z.string().optional() });

interface ListedProxy extends z.infer<typeof StateSchema> {
  /** As Nix lists it. */
  readonly url: string;
  readonly priority: number | undefined;
}

const FAULTS: Readonly<Record<string, string>> = {
  down: "has failed, or its token file is missing or empty",
  unauthenticated: "has no token that the cache accepts",
  forbidden: "has a token that may not read the cache",
  unavailable: "cannot reach the cache",
};

/** Says what is well with `narthex proxy`, or throws what is not. To have none is well. */
export async function checkProxy(client: NarthexClient, config: NixConfig): Promise<string> {
  const { substituters } = config;
  const isCache = (url: string): boolean => isSubstituterFor(client.url, url);
  const local = substituters.filter((url) => LOOPBACK.test(url) && !isCache(url));
  const proxies = (await Promise.all(local.map(proxyAt))).filter((each) => each !== undefined);
  // One that is too broken to name its cache may be this one's.
  const proxy =
    proxies.find(({ cache }) => cache && isCache(cache)) ?? proxies.find(({ cache }) => !cache);
  if (!proxy) {
    const others = proxies.map(({ url, cache }) => `; ${url} is for ${cache}`).join("");
    return `none is listed for this cache, so Nix's own commands get no patches${others}`;
  }
  const { url, fault } = proxy;
  if (fault) {
    const reason = FAULTS[fault] ?? `cannot use the cache (${fault})`;
    throw problem(`${url} ${reason}, so it answers that every path is missing; see its log`);
  }
  const direct = substituters.find(isCache);
  if (!direct) throw problem(`${url} leaves Nix no way on at a fault; list ${client.url} too`);

  const own = priorityOf(url, proxy.priority);
  const theirs = priorityOf(direct, (await client.downloads.cacheInfo()).priority);
  if ((own - theirs || substituters.indexOf(url) - substituters.indexOf(direct)) > 0) {
    throw problem(
      `Nix asks the cache (priority ${theirs}) before ${url} (${own}); take ?priority= off both`,
    );
  }
  await checkDaemonTakes(url);
  return `${url} can read the cache, and stands in front of it`;
}

/** Nothing, if the substituter is of another kind. */
async function proxyAt(url: string): Promise<ListedProxy | undefined> {
  const info = url.replace(/\/*(\?.*)?$/, "/nix-cache-info");
  const answer = await fetchAsNix(info, { signal: AbortSignal.timeout(PATIENCE) }).catch(
    (error) => {
      throw problem(
        `${url} does not answer (${messageOf(error)}), which is fatal up to Nix 2.31; ` +
          "start it, or take it out of `substituters`",
      );
    },
  );
  const state = answer.headers.get(PROXY_HEADER);
  if (state === null) return undefined;
  const { priority } = parseCacheInfo(await answer.text());
  return { ...decodeJson(StateSchema, utf8(state), `the answer of ${url}`), url, priority };
}

/** A parameter of the URL overrules what the substituter says. */
function priorityOf(url: string, said = 0): number {
  return Number(new URL(url).searchParams.get("priority") ?? said);
}

async function checkDaemonTakes(url: string): Promise<void> {
  if (!(await daemonDistrustsUser())) return;
  const file = nixConfToEdit({ system: true });
  if (daemonAllows(Configuration.ofSystem(), url)) return;
  throw problem(
    `the daemon does not trust you, and so ignores ${url}; add it to trusted-substituters in ` +
      `${file}, and restart the daemon`,
  );
}
