import type { Entry, Node } from "../castore/node.ts";

/** A command, with all that it may see. Paths are relative to the sandbox's root. */
export interface BuildRequest {
  /** Sorted by name. Each appears read-only in `inputsDir`. */
  readonly inputs: readonly Entry[];
  readonly commandArgs: readonly string[];
  readonly workingDir: string;
  /** The only places where the command can write. */
  readonly scratchPaths: readonly string[];
  readonly inputsDir: string;
  readonly outputs: readonly string[];
  readonly environmentVars: readonly { readonly key: string; readonly value: Uint8Array }[];
  readonly constraints?: BuildConstraints | undefined;
  readonly additionalFiles: readonly AdditionalFile[];
  readonly refscanNeedles: readonly string[];
}

export interface BuildConstraints {
  readonly system: string;
  /** In bytes. */
  readonly minMemory: number;
  /** Absolute paths of the builder's machine. */
  readonly availableRoPaths: readonly string[];
  readonly networkAccess: boolean;
  readonly provideBinSh: boolean;
}

export interface AdditionalFile {
  readonly path: string;
  readonly contents: Uint8Array;
}

export interface BuildResponse {
  /** In the order of the request's outputs. */
  readonly outputs: readonly BuildOutput[];
}

export interface BuildOutput {
  readonly node: Node;
  /** Which of the request's needles it holds, as ascending indexes. */
  readonly needles: readonly number[];
}
