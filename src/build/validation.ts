import { compareBytes, toText, utf8 } from "../codec/bytes.ts";
import { checkFileName, checkSymlinkTarget } from "../codec/file-names.ts";
import { invalid, type NarthexError, quote } from "../errors.ts";
import type { BuildRequest } from "./request.ts";

/** snix's rules. Beyond them, nothing that reaches the kernel as a C string may hold a NUL. */
export function validateBuildRequest(request: BuildRequest): BuildRequest {
  const { inputs, commandArgs, environmentVars, constraints } = request;
  for (const { name, node } of inputs) {
    checkFileName(name);
    if (node.type === "symlink") checkSymlinkTarget(node.target);
  }
  const names = inputs.map(({ name }) => name);
  checkOrder("inputs", names, { strict: true });

  if (commandArgs.length === 0) throw refusal("command_args", "is empty");
  if (commandArgs.some((arg) => arg.includes("\0"))) throw refusal("command_args", "holds a NUL");

  const files = request.additionalFiles.map(({ path }) => path);
  checkRelative("working_dir", [request.workingDir]);
  checkRelative("inputs_dir", [request.inputsDir]);
  checkRelative("scratch_paths", request.scratchPaths);
  checkRelative("additional_files", files);
  // Their order is free: snix sends them by output name, which is not the order of their paths.
  checkRelative("outputs", request.outputs);
  checkOrder("scratch_paths", request.scratchPaths.map(utf8));
  checkOrder("additional_files", files.map(utf8));

  for (const { key, value } of environmentVars) {
    if (!/^[^=\0]+$/.test(key)) throw refusal("environment_vars", `has the bad name ${quote(key)}`);
    if (value.includes(0)) throw refusal("environment_vars", `has a NUL in ${quote(key)}`);
  }
  const keys = environmentVars.map(({ key }) => utf8(key));
  checkOrder("environment_vars", keys);

  if (constraints) {
    const { system, availableRoPaths } = constraints;
    if (system === "") throw refusal("constraints", "names no system");
    const bad = availableRoPaths.find((path) => !path.startsWith("/") || !isClean(path.slice(1)));
    if (bad !== undefined) {
      throw refusal("available_ro_paths", `has ${quote(bad)}, which is not a clean absolute path`);
    }
    checkOrder("available_ro_paths", availableRoPaths.map(utf8));
  }
  return request;
}

/** The empty path is the root. */
function isClean(path: string): boolean {
  return path === "" || path.split("/").every((name) => !/^\.{0,2}$|\0/.test(name));
}

function checkRelative(field: string, paths: readonly string[]): void {
  const bad = paths.find((path) => !isClean(path));
  if (bad !== undefined) {
    throw refusal(field, `has ${quote(bad)}, which is not a clean relative path`);
  }
}

function checkOrder(field: string, keys: readonly Uint8Array[], { strict = false } = {}): void {
  let previous: Uint8Array | undefined;
  for (const key of keys) {
    const order = previous ? compareBytes(previous, key) : -1;
    if (order > 0) throw refusal(field, `has ${quote(toText(key))} out of order`);
    if (order === 0 && strict) throw refusal(field, `has ${quote(toText(key))} twice`);
    previous = key;
  }
}

function refusal(field: string, problem: string): NarthexError {
  return invalid(`the build request's ${field} ${problem}`);
}
