import { z } from "zod";

const Paths = z.array(z.string());

export const BuildRequestAnswerSchema = z.object({
  request: z
    .record(z.string(), z.unknown())
    .nullable()
    .describe("A snix.build.v1.BuildRequest in protobuf's JSON. Null unless the lists are empty"),
  missing: Paths.describe("Inputs that the cache lacks. What they refer to may be missing too"),
  pending: Paths.describe("Inputs that cannot be read by digest until they are ingested"),
  unchunked: Paths.describe("Inputs that cannot be ingested, and so never can be read by digest"),
});

export const DerivationQuery = z.object({
  version: z.literal("4").optional().describe("Without it, Nix's old unversioned form"),
});
