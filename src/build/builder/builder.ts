import { chmod, mkdtemp } from "node:fs/promises";
import { join, resolve } from "node:path";
import { LAYOUTS, type Layout } from "../../castore/layout.ts";
import type { Castore } from "../../castore/services.ts";
import { concat, EMPTY } from "../../codec/bytes.ts";
import { HOUR, SECOND } from "../../codec/clock.ts";
import type { BuildOutput, BuildRequest, BuildResponse } from "../request.ts";
import { validateBuildRequest } from "../validation.ts";
import { BuildFailure, logTailOf, TAIL_BYTES } from "./errors.ts";
import { removeTree } from "./files.ts";
import { admitBuildUser, temporaryFolder } from "./host-user.ts";
import { InputFolder } from "./inputs.ts";
import { checkConstraints, type MachineOptions } from "./machine.ts";
import { checkOutput, storeOutput } from "./outputs.ts";
import { makeRoot, planRoot } from "./root.ts";
import { findBubblewrap, runSandboxed } from "./sandbox.ts";

export interface BuilderOptions extends MachineOptions {
  /** Where inputs come from, and outputs go. */
  readonly castore: Castore;
  /** That of the castore: it decides the digests of directories. */
  readonly layout?: Layout | undefined;
  /** For each build, from fetching its inputs to storing its outputs, in milliseconds. */
  readonly timeLimit?: number | undefined;
  /** Where the builder makes its own folder. By default, the system's temporary folder. */
  readonly folder?: string | undefined;
}

export interface BuildOptions {
  /** Where this build's outputs go, if not to the builder's castore. */
  readonly outputs?: Castore | undefined;
  /** Gets all that the command writes to its standard output and error, in order. */
  readonly onLog?: ((bytes: Uint8Array) => void) | undefined;
  readonly signal?: AbortSignal | undefined;
}

export const DEFAULT_TIME_LIMIT = 2 * HOUR;

/** A timer that is set for longer fires at once. */
const MAX_TIMER = 2 ** 31 - 1;

/** Runs BuildRequests in bubblewrap. It keeps the inputs that it has fetched until it is closed. */
export class Builder {
  readonly #options: BuilderOptions;
  readonly #bubblewrap: string;
  readonly #folder: string;
  readonly #inputs: InputFolder;

  static async open(options: BuilderOptions): Promise<Builder> {
    const bubblewrap = findBubblewrap();
    const folder = await mkdtemp(
      resolve(options.folder ?? (await temporaryFolder()), "narthex-build-"),
    );
    await admitBuildUser(folder);
    return new Builder(options, bubblewrap, folder);
  }

  private constructor(options: BuilderOptions, bubblewrap: string, folder: string) {
    this.#options = options;
    this.#bubblewrap = bubblewrap;
    this.#folder = folder;
    this.#inputs = new InputFolder(folder, options.castore);
  }

  /** Throws a `BuildFailure` if the fault is the command's. */
  async build(request: BuildRequest, options: BuildOptions = {}): Promise<BuildResponse> {
    const { outputs = this.#options.castore, onLog, signal } = options;
    validateBuildRequest(request);
    if (request.constraints) checkConstraints(request.constraints, this.#options);
    const { timeLimit = DEFAULT_TIME_LIMIT } = this.#options;
    const deadline = AbortSignal.timeout(Math.min(timeLimit, MAX_TIMER));
    const stop = AbortSignal.any(signal ? [signal, deadline] : [deadline]);
    let tail = EMPTY;
    const log = (bytes: Uint8Array): void => {
      tail = concat([tail, bytes]).subarray(-TAIL_BYTES);
      onLog?.(bytes);
    };
    const folder = await mkdtemp(join(this.#folder, "build-"));
    try {
      return await this.#buildIn(folder, request, outputs, log, stop);
    } catch (cause) {
      signal?.throwIfAborted();
      const error = deadline.aborted
        ? new BuildFailure(`the build passed its time limit of ${timeLimit / SECOND} s`)
        : cause;
      if (error instanceof BuildFailure) error.logTail = logTailOf(tail);
      throw error;
    } finally {
      await removeTree(folder);
    }
  }

  /** Removes the builder's folder. Call it once its builds have ended. */
  close(): Promise<void> {
    return removeTree(this.#folder);
  }

  async #buildIn(
    folder: string,
    request: BuildRequest,
    castore: Castore,
    log: (bytes: Uint8Array) => void,
    signal: AbortSignal,
  ): Promise<BuildResponse> {
    const root = join(folder, "root");
    const mounts = await makeRoot(
      root,
      await planRoot(request, this.#inputs, this.#options, signal),
    );
    await admitBuildUser(folder);
    const sandbox = { bubblewrap: this.#bubblewrap, folder, root, mounts };
    const code = await runSandboxed(request, sandbox, log, signal);
    await chmod(folder, 0o700);
    if (code === undefined) throw new BuildFailure("bubblewrap could not start the command");
    if (code !== 0) throw new BuildFailure(`the command failed with exit code ${code}`);

    for (const output of request.outputs) await checkOutput(root, output);
    const { layout = LAYOUTS.default } = this.#options;
    const sink = { castore, layout, needles: request.refscanNeedles, signal };
    const stored: BuildOutput[] = [];
    for (const output of request.outputs) stored.push(await storeOutput(root, output, sink));
    return { outputs: stored };
  }
}

/** One build, which leaves nothing on disk. */
export async function runBuild(
  request: BuildRequest,
  options: BuilderOptions & BuildOptions,
): Promise<BuildResponse> {
  const builder = await Builder.open(options);
  try {
    return await builder.build(request, options);
  } finally {
    await builder.close();
  }
}
