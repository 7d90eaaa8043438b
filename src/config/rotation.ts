import { randomId } from "../codec/bytes.ts";
import { dateOf } from "../codec/clock.ts";
import { conflict, hasCode } from "../errors.ts";
import { SecretKey } from "../nix/keys.ts";
import { audit } from "../store/audit/log.ts";
import type { Registration } from "../store/caches/registry.ts";
import { CacheRegistry } from "../store/caches/registry.ts";
import { nameIn } from "../store/documents/cache-ids.ts";
import type { CacheConfig } from "./cache.ts";
import { mastersOf, SIGNING_KEY } from "./config.ts";
import type { CacheDirectory } from "./directory.ts";
import { checkSuccessor, openKeys, withKeys } from "./keys.ts";

/** Has a managed cache sign with a new key, beside the one that it has. */
export async function beginRotation(
  caches: CacheDirectory,
  name: string,
  given?: SecretKey,
): Promise<CacheConfig> {
  const { config, store } = caches.services;
  const masters = mastersOf(config);
  // Unlike every earlier key's name, since clients may still list those.
  const signingKey =
    given ?? SecretKey.generate(`${name}-${dateOf(store.clock.now())}-${randomId().slice(0, 4)}`);
  const cache = await changeKeys(caches, name, (entry) => {
    const current = openKeys(entry, masters);
    if (String(current.signingKey?.publicKey) === String(signingKey.publicKey)) return entry;
    if (current.outgoingKey)
      throw conflict(
        `the key of ${name} is being replaced already, by ${current.signingKey?.publicKey}; end that with --finish`,
      );
    checkSuccessor(signingKey, current.signingKey);
    return withKeys(entry, masters, { signingKey, outgoingKey: current.signingKey });
  });
  await audit(store, {
    action: "key rotate",
    cache: cache.id,
    subject: String(signingKey.publicKey),
  });
  return cache;
}

export async function finishRotation(caches: CacheDirectory, name: string): Promise<CacheConfig> {
  const { config, store } = caches.services;
  const masters = mastersOf(config);
  let dropped: SecretKey | undefined;
  const cache = await changeKeys(caches, name, (entry) => {
    const { signingKey, outgoingKey } = openKeys(entry, masters);
    dropped ??= outgoingKey;
    if (!dropped)
      throw conflict(`${name} has only one key; narthex key rotate ${name} adds the next`);
    return withKeys(entry, masters, { signingKey });
  });
  await audit(store, { action: "key drop", cache: cache.id, subject: String(dropped?.publicKey) });
  return cache;
}

function changeKeys(
  caches: CacheDirectory,
  name: string,
  change: (entry: Registration) => Registration,
): Promise<CacheConfig> {
  const configured = caches.services.config.caches.find((cache) => cache.name === name);
  if (!configured) return caches.change(name, change);
  throw conflict(
    `the key of ${name} is the Worker's secret ${configured.written.signing_key_secret ?? SIGNING_KEY}; ` +
      "set that to a new key, a space and the old key, and later to the new key alone",
  );
}

/** Seals every cache's keys with the current master key, and says for which that is impossible. */
export async function reseal(
  caches: CacheDirectory,
): Promise<{ resealed: string[]; lost: string[] }> {
  const { config, store, known } = caches.services;
  const masters = mastersOf(config);
  const [resealed, lost] = [new Set<string>(), new Set<string>()];
  const change = (entry: Registration): Registration => {
    const keys = openKeys(entry, masters);
    if (keys.master === "current" && entry.keys) return entry;
    (keys.master === "lost" ? lost : resealed).add(nameIn(entry.id));
    return keys.master === "lost" ? entry : withKeys(entry, masters, keys);
  };
  const registry = new CacheRegistry(store.bucket);
  known.learn(await registry.update((entries) => entries.map(change)));
  for await (const { id } of registry.restorable())
    await registry.changeRestorable(nameIn(id), change);
  await audit(store, {
    action: "key reseal",
    subject: String(config.rootKey?.publicKey),
    details: [...resealed],
  });
  return { resealed: [...resealed], lost: [...lost] };
}

/** For the cron. A key that is only derived, as format 2 has them, would change with the master key unnoticed. */
export async function sealDerivedKeys({
  services: { config, store },
}: CacheDirectory): Promise<void> {
  const registry = new CacheRegistry(store.bucket);
  const masters = mastersOf(config);
  const entries = await registry
    .read()
    .catch((error) => (hasCode(error, "damaged") ? [] : Promise.reject(error)));
  if (!masters.signingKey || entries.every(({ keys }) => keys)) return;
  await registry.update((current) =>
    current.map((entry) =>
      entry.keys ? entry : withKeys(entry, masters, openKeys(entry, masters)),
    ),
  );
}
