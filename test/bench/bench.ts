import { execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { mapConcurrently } from "../../src/codec/concurrency.ts";
import { Harness } from "../support/harness.ts";
import { NIX, NixClient } from "../support/nix-client.ts";

export const PLAIN = { latency: 0, waiting: 1e6, throttle: false, subrequests: 100_000 };
export const PRODUCTION = { latency: 100, waiting: 6, throttle: true };

export const REPEATS = Number(process.env.NARTHEX_REPEATS ?? 3);

export const MB = (bytes) => `${(bytes / 1e6).toFixed(1)} MB`;
export const seconds = (value) => `${value.toFixed(2)} s`;

export async function time(work) {
  const started = performance.now();
  await work();
  return (performance.now() - started) / 1000;
}

/** The CPU seconds that every workerd of this process takes meanwhile, simulator included. */
export async function cpuTime(work) {
  const ticks = () =>
    execFileSync("pgrep", ["-P", String(process.pid), "workerd"], { encoding: "utf8" })
      .trim()
      .split("\n")
      .flatMap((pid) => readFileSync(`/proc/${pid}/stat`, "utf8").split(" ").slice(13, 15))
      .reduce((sum, each) => sum + Number(each), 0);
  const before = ticks();
  await work();
  return (ticks() - before) / 100;
}

export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/** The median of each contender's figure. They take turns, so that drift favours none. */
export async function race(contenders) {
  const figures = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = 0; round < REPEATS; round++) {
    for (const [name, measure] of Object.entries(contenders)) figures[name].push(await measure());
  }
  return Object.fromEntries(
    Object.entries(figures).map(([name, values]) => [name, median(values)]),
  );
}

/** Prints a row of the table. `met` is left out where there is no target. */
export function report(measure, result, target = "", met = undefined) {
  console.log(
    `| ${measure} | ${result} | ${target} | ${{ true: "met", false: "**missed**" }[met] ?? ""} |`,
  );
}

export function reportRatio(measure, ours, [name, theirs], most, format = seconds) {
  const result = `${format(ours)}; ${(ours / theirs).toFixed(2)} × ${name} (${format(theirs)})`;
  report(measure, result, most ? `≤ ${most} ×` : "", most && ours / theirs <= most);
}

export function remove(folder) {
  execFileSync("chmod", ["-R", "u+w", folder]);
  execFileSync("rm", ["-rf", folder]);
}

/** The servers and folders of one section of the benchmark. */
export class Bench {
  root = mkdtempSync(join(tmpdir(), "narthex-bench-"));
  #servers = [];

  folder() {
    return mkdtempSync(join(this.root, "x"));
  }

  async narthex(options = {}) {
    const server = new Harness(this.folder(), {
      production: PLAIN,
      settings: { access_log: false },
      ...options,
    });
    this.#servers.push(server);
    return server.start();
  }

  passThrough() {
    return this.narthex({ entry: join(import.meta.dirname, "pass-through.ts") });
  }

  async discard(server) {
    await server.stop();
    remove(server.folder);
  }

  /** Runs `work` on a fresh machine with the newest Nix, and returns the seconds it took. */
  async timeNix(server, work, trustedKey = "") {
    const settings = [`extra-trusted-public-keys = ${trustedKey}`, "fsync-metadata = false"];
    const nix = new NixClient(NIX.newest, this.folder(), server, settings);
    const taken = await time(() => work(nix));
    remove(nix.folder);
    return taken;
  }

  /** Uploads a cache that Nix wrote to a folder, NARs first, as Nix itself would. */
  async upload(server, folder) {
    const nars = readdirSync(join(folder, "nar")).map((name) => `nar/${name}`);
    const narinfos = readdirSync(folder).filter((name) => name.endsWith(".narinfo"));
    for (const keys of [["nix-cache-info"], nars, narinfos]) {
      await mapConcurrently(
        keys,
        (key) => server.bytes(`/${key}`, { method: "PUT", body: readFileSync(join(folder, key)) }),
        2,
      );
    }
  }

  async close() {
    for (const server of this.#servers) await server.stop();
    remove(this.root);
  }
}
