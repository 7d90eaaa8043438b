import { appendFileSync, rmSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { zstdCompressSync } from "node:zlib";
import { prose } from "../support/data.ts";
import { NIX, NixClient } from "../support/nix-client.ts";
import { makePath } from "../support/paths.ts";
import { MB, remove, report, reportRatio, seconds, time } from "./bench.ts";
import { smallPaths } from "./corpus.ts";
import { timeIngestion } from "./ingestion.ts";
import { watchedServer } from "./memory.ts";

function reportMemory(measure, samples) {
  const peak = Math.max(...samples);
  report(
    `Memory, ${measure}`,
    `${MB(peak)}, the most of ${samples.length} samples`,
    "< 96 MB",
    peak < 96e6,
  );
}

/** Ingests on a fresh server, and says how long that took and how much memory. */
async function measure(bench, upload) {
  const server = await watchedServer(bench);
  await server.holdIngestion();
  await upload(server);
  let taken = 0;
  const memory = await server.sampleMemory(async () => {
    taken = await timeIngestion(server, async () => {});
  });
  return { server, taken, memory };
}

/** A file of so many megabytes as a store path. Each version differs in a few bytes of every 100 kB. */
export async function largePath(bench, megabytes, version = 0) {
  const nix = new NixClient(NIX.newest, bench.folder());
  const file = join(nix.folder, "large");
  for (let written = 0; written < megabytes; written += 20) {
    const bytes = prose(20e6, written);
    for (let at = 0; at < bytes.length; at += 100_000) bytes[at] = version;
    appendFileSync(file, bytes);
  }
  const storePath = (await nix.nixStore(["--add", file])).stdout.trim();
  rmSync(file);
  const options =
    "compression=zstd&multipart-upload=true&multipart-threshold=16777216&multipart-chunk-size=16777216";
  const push = async ({ url, netrc }) => {
    await nix.run(
      "copy",
      "--netrc-file",
      netrc,
      "--to",
      `s3://main?endpoint=${url}&${options}`,
      storePath,
    );
    remove(nix.folder);
  };
  return { storePath, push };
}

/** In by stock Nix in parts, past the limit on bodies, and out again with its NarHash checked. */
export async function large(bench) {
  const results = [];
  for (const megabytes of [200, 2000]) {
    const { storePath, push } = await largePath(bench, megabytes);
    const result = await measure(bench, push);
    await bench.timeNix(result.server, (reader) => reader.substitute(result.server.url, storePath));
    reportMemory(`ingesting ${megabytes} MB`, result.memory);
    if (results.push(result) === 1)
      await slowReaders(result.server, storePath, "16 slow downloads");
    await bench.discard(result.server);
  }
  reportRatio("Ingesting 2 GB", results[1].taken, ["200 MB", results[0].taken], 12);
}

/** Three versions of 200 MB, so that one lies two deltas deep, and two of 2 GB. */
export async function repacking(bench) {
  for (const [megabytes, versions] of [
    [200, 3],
    [2000, 2],
  ]) {
    const server = await watchedServer(bench);
    const paths = [];
    let [memory, taken] = [[], 0];
    for (let version = 0; version < versions; version++) {
      const { storePath, push } = await largePath(bench, megabytes, version);
      paths.push(storePath);
      await push(server);
      await server.settle(900);
      memory = await server.sampleMemory(async () => {
        taken = await time(() => server.collect());
      });
    }
    const { form } = await server.api("GET", `/caches/main/paths/${hashOf(paths[0])}`);
    if (form !== "delta") throw new Error(`${paths[0]} is stored ${form}`);
    reportMemory(`repacking ${megabytes} MB in ${seconds(taken)}`, memory);
    await slowReaders(server, paths[0], `16 slow downloads of that, ${versions - 1} deep`);
    await bench.timeNix(server, (reader) => reader.substitute(server.url, paths[0]));
    await bench.discard(server);
  }
}

const hashOf = (storePath) => storePath.slice("/nix/store/".length).slice(0, 32);

async function slowReaders(server, storePath, label) {
  const { URL: url } = await server.narinfo(hashOf(storePath));
  await server.runtime.miniflare.purgeCache();
  const readSlowly = async () => {
    const response = await new Promise((resolve) => get(`${server.url}/${url}`, resolve));
    let pieces = 0;
    for await (const _ of response)
      if (++pieces === 150) return;
      else await sleep(100);
  };
  reportMemory(
    label,
    await server.sampleMemory(() => Promise.all(Array.from({ length: 16 }, readSlowly))),
  );
}

export async function files(bench) {
  const results = [];
  for (const count of [20_000, 200_000]) {
    // One flat directory is the hard case: none of it can be finished early.
    const tree = new Map(
      Array.from({ length: count }, (_, number) => [
        `file-${number}.txt`,
        `This is file ${number}.\n`.repeat(20),
      ]),
    );
    const path = makePath("files", tree, { compression: "zstd", encode: zstdCompressSync });
    results.push(await measure(bench, (server) => server.upload(path)));
  }
  reportMemory("ingesting 200,000 files", results[1].memory);
  reportRatio("Ingesting 200,000 files", results[1].taken, ["20,000", results[0].taken], 12);
}

export async function paths(bench) {
  const taken = [];
  for (const count of [100, 1000]) {
    const { folder, top } = await smallPaths(count);
    const server = await bench.narthex();
    const lifeOfPaths = async () => {
      await bench.upload(server, folder);
      await server.settle(900);
      await server.collect();
      await bench.timeNix(server, (nix) => nix.substitute(server.url, top));
    };
    taken.push(await time(lifeOfPaths));
  }
  reportRatio(
    "Pushing, ingesting, collecting and pulling 1,000 paths",
    taken[1],
    ["100", taken[0]],
    12,
  );
}
