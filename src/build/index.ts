// `narthex/build`: snix's build protocol, and a builder for it that runs on Node and Linux.
//
//   const { outputs } = await runBuild(request, { castore, layout });

export { type ErrorCode, hasCode, NarthexError } from "../errors.ts";
export {
  Builder,
  type BuilderOptions,
  type BuildOptions,
  DEFAULT_TIME_LIMIT,
  runBuild,
} from "./builder/builder.ts";
export { BuildFailure } from "./builder/errors.ts";
export { localSystem, type MachineOptions } from "./builder/machine.ts";
export { type RunningService, type ServiceOptions, serveBuilds } from "./builder/service.ts";
export * from "./messages.ts";
export { BuildRequestSchema, BuildResponseSchema, BuildService } from "./proto/build_pb.ts";
export type * from "./request.ts";
export { translateDerivation } from "./translate.ts";
export { validateBuildRequest } from "./validation.ts";
