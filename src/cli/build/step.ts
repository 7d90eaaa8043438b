import { fromJson } from "@bufbuild/protobuf";
import { logTailOf } from "../../build/builder/errors.ts";
import {
  type Builder,
  BuildFailure,
  type BuildRequest,
  BuildRequestSchema,
  requestFromProto,
} from "../../build/index.ts";
import type { NarthexClient } from "../../client/index.ts";
import { compress } from "../../codec/compression/compress.ts";
import { plural } from "../../codec/quantities.ts";
import { streamOf } from "../../codec/streams.ts";
import { hasCode, NarthexError, notFound } from "../../errors.ts";
import type { SecretKey } from "../../nix/keys.ts";
import { fingerprint } from "../../nix/path-info.ts";
import { absolutePath, hashPart, parseAbsolutePath, type StoreDir } from "../../nix/store-path.ts";
import { type Output, printable } from "../output.ts";
import { withSpooled } from "../push/spool.ts";
import { sendWhole } from "../push/whole.ts";
import { BuildLog } from "./log.ts";
import { checkOutputs } from "./output-checks.ts";
import { OutputStore } from "./output-store.ts";
import { type BuiltPath, describeOutputs } from "./outputs.ts";
import type { Step } from "./plan.ts";
import { awaitIngestion, lacking, listed } from "./standings.ts";

/** What all the steps of one `narthex build` share. */
export interface Run {
  readonly client: NarthexClient;
  readonly storeDir: StoreDir;
  readonly builder: Builder;
  readonly output: Output;
  readonly signal: AbortSignal;
  readonly key: SecretKey | undefined;
  readonly printsLogs: boolean;
}

/** A collection may take an upload before its narinfo arrives. */
const PUBLISH_ATTEMPTS = 3;

/** Builds one derivation, and publishes its outputs if all of them pass their checks. */
export async function runStep(step: Step, run: Run): Promise<void> {
  const { client, storeDir, builder, output, signal } = run;
  const name = absolutePath(step.path, storeDir);
  const request = await requestWhenReady(step, run);
  const layout = await client.castore.layout();
  const log = new BuildLog();
  const decoder = new TextDecoder();
  const onLog = (bytes: Uint8Array): void => {
    log.append(bytes);
    if (run.printsLogs) process.stderr.write(printable(decoder.decode(bytes, { stream: true })));
  };
  output.note(`Building ${name}`);
  const outputs = await OutputStore.open();
  try {
    const response = await builder.build(request, { outputs, onLog, signal });
    const built = await describeOutputs(step, request, response, outputs, layout);
    await checkOutputs(step.derivation, built, client, storeDir);
    // The log goes first: once the outputs are there, nothing builds this again.
    await withSpooled(compress("zstd", streamOf(log.bytes())), (file) =>
      client.uploads.put(`log/${step.path}`, { ...file, contentEncoding: "zstd" }),
    );
    await publish(built, run);
  } catch (cause) {
    if (!(cause instanceof BuildFailure)) throw cause;
    const tail = logTailOf(log.bytes());
    if (tail && !run.printsLogs) output.note(`The end of its log:\n${tail.replace(/^/gm, "> ")}`);
    throw new BuildFailure(`cannot build ${name}: ${cause.message}`);
  } finally {
    await outputs.close();
  }
}

async function requestWhenReady(
  { path }: Step,
  { client, storeDir, output }: Run,
): Promise<BuildRequest> {
  for (;;) {
    const { request, missing, pending, unchunked } = await client.build.request(hashPart(path));
    if (request) return requestFromProto(fromJson(BuildRequestSchema, request));
    if (missing.length > 0) throw notFound(`the cache lacks inputs of ${path}: ${listed(missing)}`);
    if (unchunked.length > 0 || pending.length === 0) {
      const problem = `has inputs that the server cannot ingest: ${listed(unchunked)}`;
      throw new NarthexError("unsupported", `${path} ${problem}`);
    }
    output.note(`Waiting for the server to ingest ${plural(pending.length, "input")}`);
    await awaitIngestion(
      client,
      pending.map((each) => parseAbsolutePath(each, storeDir)),
    );
  }
}

/** Every NAR is uploaded before any path appears. A path that the cache has stays as it is. */
async function publish(built: readonly BuiltPath[], { client, storeDir, key }: Run): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    const missing = await lacking(
      client,
      built.map(({ path }) => path),
    );
    try {
      const commits: (() => Promise<void>)[] = [];
      for (const info of built.filter(({ path }) => missing.includes(path))) {
        const signatures = key ? [key.sign(fingerprint(info, storeDir))] : [];
        commits.push(await sendWhole(client, storeDir, { ...info, signatures }, info.nar.read()));
      }
      for (const commit of commits) await commit();
      return;
    } catch (error) {
      if (attempt === PUBLISH_ATTEMPTS || !hasCode(error, "conflict")) throw error;
    }
  }
}
