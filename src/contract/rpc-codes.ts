import { Code } from "@connectrpc/connect";
import type { ErrorCode } from "../errors.ts";

/** How each error answers over gRPC and Connect. */
export const RPC_CODES: Readonly<Record<ErrorCode, Code>> = {
  invalid: Code.InvalidArgument,
  unsupported: Code.Unimplemented,
  unauthenticated: Code.Unauthenticated,
  forbidden: Code.PermissionDenied,
  "not-found": Code.NotFound,
  conflict: Code.FailedPrecondition,
  "too-large": Code.ResourceExhausted,
  "range-not-satisfiable": Code.OutOfRange,
  damaged: Code.DataLoss,
  misconfigured: Code.Internal,
  unavailable: Code.Unavailable,
};
