import { create } from "@bufbuild/protobuf";
import { entryFromProto, nodeToProto, rootFromProto, sizeFromProto } from "../castore/node.ts";
import { invalid } from "../errors.ts";
import * as proto from "./proto/build_pb.ts";
import type { BuildRequest, BuildResponse } from "./request.ts";
import { validateBuildRequest } from "./validation.ts";

export function requestFromProto(message: proto.BuildRequest): BuildRequest {
  const { constraints } = message;
  return validateBuildRequest({
    inputs: message.inputs.map(entryFromProto),
    commandArgs: message.commandArgs,
    workingDir: message.workingDir,
    scratchPaths: message.scratchPaths,
    inputsDir: message.inputsDir,
    outputs: message.outputs,
    environmentVars: message.environmentVars.map(({ key, value }) => ({ key, value })),
    constraints: constraints && {
      system: constraints.system,
      minMemory: sizeFromProto(constraints.minMemory),
      availableRoPaths: constraints.availableRoPaths,
      networkAccess: constraints.networkAccess,
      provideBinSh: constraints.provideBinSh,
    },
    additionalFiles: message.additionalFiles.map(({ path, contents }) => ({ path, contents })),
    refscanNeedles: message.refscanNeedles,
  });
}

export function requestToProto(request: BuildRequest): proto.BuildRequest {
  const { constraints } = request;
  return create(proto.BuildRequestSchema, {
    inputs: request.inputs.map(({ node, name }) => nodeToProto(node, name)),
    commandArgs: [...request.commandArgs],
    workingDir: request.workingDir,
    scratchPaths: [...request.scratchPaths],
    inputsDir: request.inputsDir,
    outputs: [...request.outputs],
    environmentVars: [...request.environmentVars],
    constraints: constraints && {
      ...constraints,
      minMemory: BigInt(constraints.minMemory),
      availableRoPaths: [...constraints.availableRoPaths],
    },
    additionalFiles: [...request.additionalFiles],
    refscanNeedles: [...request.refscanNeedles],
  });
}

/** Refuses a response that cannot be the answer to `request`. */
export function responseFromProto(
  { outputs }: proto.BuildResponse,
  request: BuildRequest,
): BuildResponse {
  if (outputs.length !== request.outputs.length) {
    throw invalid(`the response has ${outputs.length} outputs, not ${request.outputs.length}`);
  }
  return {
    outputs: outputs.map(({ output, needles }) => {
      if (!output) throw invalid("an output of the response has no entry");
      const unknown = needles.find((index) => index >= request.refscanNeedles.length);
      if (unknown !== undefined) throw invalid(`the request has no needle ${unknown}`);
      const indexes = [...new Set(needles.map(Number))].sort((a, b) => a - b);
      return { node: rootFromProto(output), needles: indexes };
    }),
  };
}

export function responseToProto({ outputs }: BuildResponse): proto.BuildResponse {
  return create(proto.BuildResponseSchema, {
    outputs: outputs.map(({ node, needles }) => ({
      output: nodeToProto(node),
      needles: needles.map(BigInt),
    })),
  });
}
