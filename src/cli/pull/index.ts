// The engine of `narthex pull`. It needs Node, and Nix on PATH:
//
//   const store = await openStore(client);
//   await pull(client, store, [parseStorePath("…-app")]).finally(() => store.close());

export { applyPatch, type NarId, type PatchBase } from "../../delta/patch.ts";
export type { Provenance } from "./fetcher.ts";
export type { PullProgress } from "./install.ts";
export type { LocalStore } from "./local-store.ts";
export type { PullTarget } from "./plan.ts";
export { openStore, type Pulled, type PullOptions, pull } from "./pull.ts";
