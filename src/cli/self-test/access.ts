import { NIX_ACCEPT_ENCODING, signSigV4 } from "../../auth/sigv4.ts";
import { s3CredentialsOf } from "../../auth/tokens.ts";
import { hasCode } from "../../errors.ts";
import { formatCacheInfo } from "../../nix/cache-info.ts";
import { type Look, problem } from "./report.ts";
import type { Sample } from "./sample.ts";
import type { Subject } from "./subject.ts";

/** A write that changes nothing, signed as Nix 2.33 signs it. */
export async function checkSigV4(subject: Subject): ReturnType<Look> {
  const { client, stranger, connection, storeDir } = subject;
  const [identity] = (await client.tokens.whoami()).identities;
  if (!connection.token || identity?.kind !== "token") {
    return { skipped: "only a Narthex token can sign" };
  }
  const path = subject.pathOf("nix-cache-info");
  const more = { "accept-encoding": NIX_ACCEPT_ENCODING };
  const request = { method: "PUT", url: new URL(client.http.origin + path), more };
  const headers = signSigV4(request, s3CredentialsOf(connection.token), Date.now());
  const body = formatCacheInfo({ storeDir, wantMassQuery: true });
  await stranger.http.perform("PUT", path, { headers, body });
  return "a signed upload is accepted";
}

/**
 * A stranger asks for what the token has just fetched, since a cache in front would have it now.
 * `expected` names the caches that ought to be private, whatever the Worker says.
 */
export async function checkClosed(
  subject: Subject,
  samples: readonly Sample[],
  expected: readonly string[],
): ReturnType<Look> {
  const { client, stranger, cache } = subject;
  const { caches } = await client.server.caches();
  const names = new Set([
    ...expected,
    ...caches.flatMap((each) => (each.private ? each.name : [])),
  ]);
  if (names.size === 0) return { skipped: "no cache is private" };
  const paths = [...names].map((name) => `/${name}/nix-cache-info`);
  for (const sample of names.has(cache.name) ? samples : []) {
    const { url } = await subject.narinfoOf(sample);
    paths.push(subject.pathOf(`${sample.hash}.narinfo`), subject.pathOf(url));
  }
  for (const path of paths) {
    // A cache that insists on a certificate refuses the token too.
    await isOpen(() => client.http.send("GET", path));
    if (await isOpen(() => stranger.http.send("GET", path))) {
      throw problem(
        `anyone can read ${path}`,
        "set private = true, and remove any cache or proxy that answers in the Worker's place",
      );
    }
  }
  return `a stranger is turned away from ${[...names].join(", ")}`;
}

async function isOpen(ask: () => Promise<Response>): Promise<boolean> {
  try {
    await (await ask()).body?.cancel();
    return true;
  } catch (error) {
    if (hasCode(error, "unauthenticated", "forbidden")) return false;
    throw error;
  }
}
