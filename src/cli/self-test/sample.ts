import { randomBytes } from "node:crypto";
import { concat, EMPTY, randomId } from "../../codec/bytes.ts";
import { contentAddressedPath } from "../../nix/content-address.ts";
import { hashOf } from "../../nix/hash.ts";
import { NarEncoder } from "../../nix/nar/writer.ts";
import { makeNarName } from "../../nix/nar-name.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import { hashPart, type PathHash, type StoreDir } from "../../nix/store-path.ts";

export interface Sample {
  readonly hash: PathHash;
  readonly narinfo: NarInfo;
  readonly nar: Uint8Array;
}

/** One file of noise. It is content-addressed, so a cache with trusted uploaders takes it too. */
export function makeSample(size: number, storeDir: StoreDir): Sample {
  const encoder = new NarEncoder();
  const nar = concat([
    encoder.encode({ type: "file", name: EMPTY, size, executable: false }),
    encoder.encode({ type: "data", bytes: randomBytes(size) }),
    encoder.encode({ type: "end" }),
  ]);
  const narHash = hashOf(nar);
  const ca = { method: "nar", hash: narHash } as const;
  const name = `narthex-self-test-${randomId()}`;
  const path = contentAddressedPath(name, ca, { others: [], self: false }, storeDir);
  const file = { url: `nar/${makeNarName(narHash, "none")}`, compression: "none" };
  const info = { path, narHash, narSize: nar.length, references: [], signatures: [], ca };
  return { hash: hashPart(path), narinfo: { ...info, ...file }, nar };
}
