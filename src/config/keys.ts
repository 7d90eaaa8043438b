import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto";
import { concat, fromBase64, toBase64, toText, utf8 } from "../codec/bytes.ts";
import { conflict, invalid, quote } from "../errors.ts";
import { hashOf } from "../nix/hash.ts";
import { SecretKey } from "../nix/keys.ts";
import type { Registration } from "../store/caches/registry.ts";
import type { CacheSettings } from "../store/settings.ts";

// A managed cache's keys lie in the registry, sealed with the master key. So they outlast its
// replacement, and a copy of the bucket gives none away.

const NONCE_BYTES = 12;
const TAG_BYTES = 16;

export type Keys = Pick<CacheSettings, "signingKey" | "outgoingKey">;

/** A secret has one key, or a new one and then the one that it is replacing. */
export function parseKeys(text: string): Keys {
  const [signingKey, outgoingKey, ...more] = text.trim().split(/\s+/).map(SecretKey.parse);
  if (more.length > 0) throw invalid("give one key, or the new key and then the old one");
  if (signingKey && outgoingKey) checkSuccessor(signingKey, outgoingKey);
  return { signingKey, outgoingKey };
}

export function checkSuccessor(next: SecretKey, current: SecretKey | undefined): void {
  if (next.name === current?.name)
    throw invalid(`both keys are named ${quote(next.name)}, and Nix trusts only one key of a name`);
}

function cipherKeyOf(master: SecretKey): Uint8Array {
  // No cache has this id.
  return hashOf(utf8(master.derive("sealing").reveal())).digest;
}

export function seal(master: SecretKey, key: SecretKey): string {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv("aes-256-gcm", cipherKeyOf(master), nonce);
  const body = [cipher.update(utf8(key.reveal())), cipher.final()];
  return toBase64(concat([nonce, cipher.getAuthTag(), ...body]));
}

function unseal(master: SecretKey | undefined, sealed: string): SecretKey | undefined {
  if (!master) return undefined;
  try {
    const bytes = fromBase64(sealed);
    const decipher = createDecipheriv(
      "aes-256-gcm",
      cipherKeyOf(master),
      bytes.subarray(0, NONCE_BYTES),
    );
    decipher.setAuthTag(bytes.subarray(NONCE_BYTES, NONCE_BYTES + TAG_BYTES));
    const body = [decipher.update(bytes.subarray(NONCE_BYTES + TAG_BYTES)), decipher.final()];
    return SecretKey.parse(toText(concat(body)));
  } catch {
    return undefined;
  }
}

export interface OpenedKeys extends Keys {
  /** Which master key they depend on. If on neither, the cache signs with a key derived from the new. */
  readonly master: "current" | "outgoing" | "lost";
}

export function openKeys({ id, keys }: Registration, masters: Keys): OpenedKeys {
  const { signingKey: current, outgoingKey: outgoing } = masters;
  // A cache that has no sealed keys is older than any replacement that is under way.
  if (!keys)
    return {
      signingKey: (outgoing ?? current)?.derive(id),
      master: outgoing ? "outgoing" : "current",
    };
  for (const [master, key] of [
    ["current", current],
    ["outgoing", outgoing],
  ] as const) {
    const [signingKey, outgoingKey] = keys.map((sealed) => unseal(key, sealed));
    if (signingKey) return { signingKey, outgoingKey, master };
  }
  return { signingKey: current?.derive(id), master: "lost" };
}

export function withKeys(
  entry: Registration,
  masters: Keys,
  { signingKey, outgoingKey }: Keys,
): Registration {
  const master = masters.signingKey;
  if (!master)
    throw conflict(
      "a managed cache's key is sealed with the secret NARTHEX_SIGNING_KEY; set that first",
    );
  return {
    ...entry,
    keys: [signingKey, outgoingKey].flatMap((key) => (key ? seal(master, key) : [])),
  };
}
