import { execFileSync } from "node:child_process";
import { existsSync, mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { eventually } from "../support/harness.ts";
import { NIX, NixClient } from "../support/nix-client.ts";
import { run } from "../support/processes.ts";
import { MB, PLAIN, PRODUCTION, race, remove, report, reportRatio, seconds } from "./bench.ts";
import { BASELINE_KEY, history, smallClient, smallPaths, staticCache } from "./corpus.ts";
import { overLink } from "./link.ts";
import { watchedServer } from "./memory.ts";
import { largePath } from "./scale.ts";

/** Stores lie in memory where there is room, so that no disk's speed is in the figures. */
const STORES = existsSync("/dev/shm") ? "/dev/shm" : tmpdir();
const SPEEDS = [10, 40, 100, 300, 1000];

/** A machine that has one closure and wants another, from Narthex and from the pass-through. */
export class Update {
  /** `old` and `newest` are each `{ folder, top }`, a static cache and its top path. */
  static async prepare(bench, old, newest) {
    const update = Object.assign(new Update(), { bench, top: newest.top });
    update.ours = await bench.narthex();
    update.plain = await bench.passThrough();
    for (const { folder } of old ? [old, newest] : [newest]) {
      await bench.upload(update.ours, folder);
      await update.ours.settle(900);
    }
    for (const _ of [1, 2]) await update.ours.collect();
    await bench.upload(update.plain, newest.folder);
    for (const server of [update.ours, update.plain]) await server.production(PRODUCTION);
    await smallClient();
    update.template = mkdtempSync(join(STORES, "narthex-bench-"));
    const nix = update.#machine(update.template);
    await (old ? nix.pull(`file://${old.folder}`, old.top) : nix.run("store", "ping"));
    return update;
  }

  static async ofHistory(bench, name) {
    const tops = (await history(name)).generations.slice(-2);
    const caches = [];
    for (const top of tops) caches.push({ top, folder: await staticCache(top, "zstd", name) });
    return Update.prepare(bench, ...caches);
  }

  #machine(folder) {
    const settings = [
      `extra-trusted-public-keys = ${BASELINE_KEY.publicKey}`,
      "fsync-metadata = false",
    ];
    return new NixClient(NIX.newest, folder, this.ours, settings);
  }

  /** Times `work` on a fresh copy of the machine. */
  async measure(server, megabits, work) {
    const folder = mkdtempSync(join(STORES, "narthex-bench-"));
    execFileSync("cp", ["-a", join(this.template, "store"), folder]);
    const nix = this.#machine(folder);
    try {
      const measured = await overLink(server, megabits, (url) => work(nix, url));
      await nix.run("path-info", "--offline", "--recursive", this.top);
      return measured;
    } finally {
      remove(folder);
    }
  }

  baseline(megabits) {
    return this.measure(this.plain, megabits, (nix, url) => nix.substitute(url, this.top));
  }

  stockNix(megabits) {
    return this.measure(this.ours, megabits, (nix, url) => nix.substitute(url, this.top));
  }

  async command(nix, url, args, before = []) {
    const PATH = `${dirname(nix.program)}:${process.env.PATH}`;
    const env = { ...nix.env, PATH, NARTHEX_URL: url, NARTHEX_TOKEN: this.ours.token };
    const [program, ...rest] = [...before, process.execPath, await smallClient(), ...args];
    return run(program, rest, { env });
  }

  pull(megabits) {
    return this.measure(this.ours, megabits, (nix, url) =>
      this.command(nix, url, ["pull", this.top]),
    );
  }

  /** As the first machine ever to ask. It leaves the patches ready. */
  async firstPull(megabits) {
    const { ours } = this;
    await (await ours.bucket()).delete(await ours.keys("caches/main/patches/"));
    await ours.runtime.miniflare.purgeCache();
    ours.logs.length = 0;
    const measured = await this.pull(megabits);
    const isDone = () => ours.logs.some((line) => /"patches-made".*"done"/.test(line));
    await eventually("the patches are made", isDone, 900);
    return measured;
  }

  async close() {
    remove(this.template);
    for (const server of [this.ours, this.plain]) await this.bench.discard(server);
  }
}

const secondsOf = (measure) => async () => (await measure()).seconds;

export function reportSpeed(label, ours, theirs, least) {
  const result = `${seconds(ours)}; ${(theirs / ours).toFixed(2)} times as fast as the baseline (${seconds(theirs)})`;
  report(label, result, least ? `≥ ${least}` : "", least && theirs / ours >= least);
}

async function reportBytes(update, name, most) {
  const [ours, theirs] = [await update.pull(1000), await update.baseline(1000)];
  reportRatio(
    `narthex pull downloads, ${name}`,
    ours.bytes,
    ["the baseline", theirs.bytes],
    most,
    MB,
  );
}

export async function pulling(bench) {
  const update = await Update.ofHistory(bench, "system");
  // The pass-through's narinfos are at the edge from here on.
  await update.baseline(1000);
  const baseline = {};
  for (const megabits of [100, 1000]) {
    const { first, plain } = await race({
      first: secondsOf(() => update.firstPull(megabits)),
      plain: secondsOf(() => update.baseline(megabits)),
    });
    reportSpeed(
      `system at ${megabits} Mbit/s, as the first machine to ask`,
      first,
      plain,
      megabits === 100 && 1,
    );
    baseline[megabits] = plain;
  }
  await reportBytes(update, "system", 0.09);
  for (const megabits of process.env.NARTHEX_SPEEDS?.split(",") ?? SPEEDS) {
    const { ours } = await race({ ours: secondsOf(() => update.pull(megabits)) });
    // A link that slow decides the baseline alone, so one run will do.
    baseline[megabits] ??= (await update.baseline(megabits)).seconds;
    const least = { 40: 8, 100: 4, 1000: 0.91 }[megabits];
    reportSpeed(`system at ${megabits} Mbit/s, patches ready`, ours, baseline[megabits], least);
  }
  const { stock } = await race({ stock: secondsOf(() => update.stockNix(100)) });
  reportSpeed("system at 100 Mbit/s, stock Nix from Narthex", stock, baseline[100]);
  await update.close();
}

export async function patchSizes(bench) {
  for (const [name, most] of [["recompiles", 0.08], ["corpus", 0.16], ["releases"]]) {
    const update = await Update.ofHistory(bench, name);
    await update.firstPull(1000);
    await reportBytes(update, name, most);
    const { ours, plain } = await race({
      ours: secondsOf(() => update.pull(100)),
      plain: secondsOf(() => update.baseline(100)),
    });
    reportSpeed(`${name} at 100 Mbit/s, patches ready`, ours, plain);
    await update.close();
  }
}

export async function pullingSmall(bench) {
  const update = await Update.prepare(bench, undefined, await smallPaths(1000));
  const cold = await update.baseline(100);
  reportSpeed(
    "1,000 small paths at 100 Mbit/s, both for the first time",
    (await update.firstPull(100)).seconds,
    cold.seconds,
  );
  const { ours, plain } = await race({
    ours: secondsOf(() => update.pull(100)),
    plain: secondsOf(() => update.baseline(100)),
  });
  reportSpeed("1,000 small paths at 100 Mbit/s, into an empty store", ours, plain, 3);
  report("Their bytes alone take", seconds(((await update.pull(100)).bytes * 8) / 100e6));
  await update.close();
}

/** `nix build` through a proxy that was started for it. Its start is in the time. */
function throughProxy(update, megabits) {
  return update.measure(update.ours, megabits, (nix, url) => {
    const build = [nix.program, "build", "--no-link", "--extra-substituters", url, update.top];
    return update.command(nix, url, ["proxy", "--", ...build]);
  });
}

export async function proxying(bench) {
  for (const [label, least, prepare] of [
    ["system, patches ready", 3.5, () => Update.ofHistory(bench, "system")],
    [
      "1,000 small paths",
      2.5,
      async () => Update.prepare(bench, undefined, await smallPaths(1000)),
    ],
  ]) {
    const update = await prepare();
    await update.baseline(1000);
    await update.firstPull(1000);
    const { ours, plain } = await race({
      ours: secondsOf(() => throughProxy(update, 100)),
      plain: secondsOf(() => update.baseline(100)),
    });
    reportSpeed(`nix build through the proxy at 100 Mbit/s: ${label}`, ours, plain, least);
    await update.close();
  }
}

/** One version of a huge file from another, with the patch made on request and then kept. */
export async function pullingLarge(bench) {
  const server = await watchedServer(bench);
  const versions = [];
  for (const version of [0, 1]) {
    versions.push(await largePath(bench, 2000, version));
    await versions.at(-1).push(server);
    await server.settle(900);
  }
  const update = Object.assign(new Update(), { ours: server });
  for (const label of ["made on request", "kept"]) {
    const nix = new NixClient(NIX.newest, bench.folder(), server);
    await nix.pull(server.url, versions[0].storePath);
    const pull = (url) =>
      update.command(
        nix,
        url,
        ["--json", "pull", versions[1].storePath],
        ["/usr/bin/time", "-f", "%M"],
      );
    const isKept = () => server.logs.some((line) => /"patches-made".*"done"/.test(line));
    let result = {};
    const memory = await server.sampleMemory(async () => {
      // A slow link, or the NAR would come whole.
      await overLink(server, 10, async (url) => {
        result = await pull(url);
      });
      await eventually("the patch is kept", isKept, 1800);
    });
    const [{ source }] = JSON.parse(result.stdout).paths;
    if (source !== "patch") throw new Error(`it came as a ${source}`);
    report(
      `Memory of the Worker, pulling 2 GB as a patch that is ${label}`,
      MB(Math.max(...memory)),
    );
    report(
      "Memory of the client, for that",
      MB(1024 * Number(result.stderr.trim().split("\n").at(-1))),
    );
    remove(nix.folder);
  }
}

/** The same closure into a second cache, by `narthex promote` and by `nix copy`. */
export async function promoting(bench) {
  const { store, generations } = await history("system");
  const top = generations.at(-1);
  const server = await bench.narthex();
  await bench.upload(server, await staticCache(top, "zstd", "system"));
  await server.settle(900);
  const update = Object.assign(new Update(), { ours: server });
  await smallClient();
  let count = 0;
  const intoNewCache = (copy) => async () => {
    const { name } = await server.api("POST", "/caches", { name: `release-${count++}` });
    await server.production(PRODUCTION);
    const taken = await bench.timeNix(server, (nix) => copy(nix, name));
    await server.production(PLAIN);
    await server.settle(900);
    return taken;
  };
  const { promote, push } = await race({
    promote: intoNewCache((nix, name) =>
      update.command(nix, server.url, ["promote", top, "--from", "main", "--to", name]),
    ),
    push: intoNewCache((nix, name) =>
      nix.run("copy", "--from", store, "--to", `${server.url}/${name}?compression=zstd`, top),
    ),
  });
  reportRatio("narthex promote of system, production", promote, ["nix copy with zstd", push], 0.33);
}
