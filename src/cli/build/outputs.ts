import { knownOutputPaths } from "../../build/features.ts";
import { BuildFailure, type BuildRequest, type BuildResponse } from "../../build/index.ts";
import type { Layout } from "../../castore/layout.ts";
import type { Node } from "../../castore/node.ts";
import type { Castore } from "../../castore/services.ts";
import { toText } from "../../codec/bytes.ts";
import { type ByteStream, streamOf } from "../../codec/streams.ts";
import { type RenderedNar, renderNar } from "../../nar-tree/render.ts";
import type { ContentAddress } from "../../nix/content-address.ts";
import { equalHashes, formatHash, type Hash, type HashAlgorithm, Hasher } from "../../nix/hash.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import { referencesFirst } from "../../nix/schedule.ts";
import { hashPart, parseStorePath } from "../../nix/store-path.ts";
import type { Step } from "./plan.ts";

/** An output as Nix sees it. */
export interface BuiltPath extends PathInfo {
  readonly outputName: string;
  readonly nar: RenderedNar;
}

/** Turns a build's outputs into store paths, each after those that it refers to. */
export async function describeOutputs(
  { path: deriver, derivation }: Step,
  request: BuildRequest,
  response: BuildResponse,
  castore: Castore,
  layout: Layout,
): Promise<BuiltPath[]> {
  const outputs = knownOutputPaths(derivation);
  const inputs = request.inputs.map(({ name }) => parseStorePath(toText(name)));
  const byNeedle = new Map<string | undefined, PathInfo["path"]>(
    [...outputs.values(), ...inputs].map((path) => [hashPart(path), path]),
  );
  const built: BuiltPath[] = [];
  for (const [outputName, path] of outputs) {
    const output = response.outputs[request.outputs.findIndex((each) => each.endsWith(`/${path}`))];
    if (!output) throw new BuildFailure(`the build request leaves out ${path}`);
    const found = output.needles.flatMap((at) => byNeedle.get(request.refscanNeedles[at]) ?? []);
    const limits = { layout, maxIngestBytes: Number.POSITIVE_INFINITY };
    const nar = await renderNar(castore, output.node, limits);
    const declared = derivation.outputs.get(outputName);
    const info: BuiltPath = {
      outputName,
      nar,
      path,
      narHash: await hashStream(nar.read(), "sha256"),
      narSize: nar.size,
      references: [...new Set(found)].sort(),
      deriver,
      signatures: [],
      ca: declared?.kind === "fixed" ? declared.ca : undefined,
    };
    if (info.ca) await checkFixed(info, info.ca, output.node, castore);
    built.push(info);
  }
  return withoutCycles(built);
}

async function checkFixed(
  { path, nar, references }: BuiltPath,
  { method, hash }: ContentAddress,
  node: Node,
  { blobs }: Castore,
): Promise<void> {
  let content = nar.read();
  if (method !== "nar") {
    if (node.type !== "file" || node.executable) {
      throw new BuildFailure(`the fixed output ${path} must be a file that is not executable`);
    }
    content = (await blobs.open(node.digest))?.read() ?? streamOf();
  }
  const actual = await hashStream(content, hash.algorithm);
  if (!equalHashes(actual, hash)) {
    const hashes = `specified ${formatHash(hash, "sri")}, got ${formatHash(actual, "sri")}`;
    throw new BuildFailure(`hash mismatch in the fixed output ${path}: ${hashes}`);
  }
  if (references.length > 0) {
    throw new BuildFailure(`the fixed output ${path} may not refer to ${references.join(", ")}`);
  }
}

function withoutCycles(built: readonly BuiltPath[]): BuiltPath[] {
  const ordered = referencesFirst(built) as BuiltPath[];
  for (const [at, { outputName, references }] of ordered.entries()) {
    const later = ordered.slice(at + 1).find(({ path }) => references.includes(path));
    if (!later) continue;
    throw new BuildFailure(
      `the outputs ${outputName} and ${later.outputName} are in a cycle of references`,
    );
  }
  return ordered;
}

async function hashStream(content: ByteStream, algorithm: HashAlgorithm): Promise<Hash> {
  const hasher = new Hasher(algorithm);
  for await (const piece of content) hasher.update(piece);
  return hasher.finish();
}
