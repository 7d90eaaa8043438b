// The typed client of Narthex's HTTP API:
//
//   const client = new NarthexClient({ url: "https://cache.example.org/team", token });
//   await client.retention.pin("release", "/nix/store/…");

export { type ErrorCode, hasCode, NarthexError } from "../errors.ts";
export type * from "./audit.ts";
export type * from "./build.ts";
export type * from "./caches.ts";
export type * from "./castore.ts";
export { NarthexClient } from "./client.ts";
export type * from "./downloads.ts";
export { ApiError } from "./errors.ts";
export type * from "./maintenance.ts";
export type * from "./oidc.ts";
export type * from "./promotions.ts";
export type * from "./queries.ts";
export type * from "./retention.ts";
export type * from "./server.ts";
export type * from "./tokens.ts";
export type { CallOptions, ClientOptions, Transport } from "./transport.ts";
export type * from "./uploads.ts";
