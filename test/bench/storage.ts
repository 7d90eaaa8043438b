import { noise, prose } from "../support/data.ts";
import { eventually } from "../support/harness.ts";
import { NIX, NixClient } from "../support/nix-client.ts";
import { makePath } from "../support/paths.ts";
import { cpuTime, MB, report, reportRatio } from "./bench.ts";
import { reportBill } from "./bill.ts";
import { BASELINE_KEY, HISTORIES, history, narFileBytes, staticCache } from "./corpus.ts";
import { timeIngestion } from "./ingestion.ts";

const TARGETS = { corpus: 0.56, releases: 0.43, rebuilds: 0.21 };

/** A history pushed a generation at a time, with a collection after each, and pulled back whole. */
async function measure(bench, name) {
  const { generations } = await history(name);
  const [server, plain] = [await bench.narthex(), await bench.passThrough()];
  const cpu = { push: 0, ingestion: 0, collection: 0, pull: 0 };
  const pull = (from, top) =>
    cpuTime(() =>
      bench.timeNix(from, (nix) => nix.substitute(from.url, top), BASELINE_KEY.publicKey),
    );
  const folders = [];
  for (const top of generations) {
    const folder = await staticCache(top, "zstd", name);
    folders.push(folder);
    await server.holdIngestion();
    // The pass-through does next to nothing itself, so its time is the simulator's.
    cpu.push +=
      (await cpuTime(() => bench.upload(server, folder))) -
      (await cpuTime(() => bench.upload(plain, folder)));
    cpu.ingestion += await cpuTime(() => timeIngestion(server, async () => {}));
    await server.settle();
    cpu.collection += await cpuTime(() => server.collect());
    cpu.pull += (await pull(server, top)) - (await pull(plain, top));
  }
  await server.collect();
  const { storedBytes, narBytes } = await server.api("GET", "/stats");
  await server.runtime.miniflare.purgeCache();
  for (const top of generations) await pull(server, top);
  for (const each of [server, plain]) await bench.discard(each);
  return { storedBytes, narBytes, zstdBytes: narFileBytes(...folders), cpu };
}

export async function storage(bench) {
  const measured = {};
  for (const name of process.env.NARTHEX_HISTORIES?.split(",") ?? HISTORIES) {
    measured[name] = await measure(bench, name);
    const { storedBytes, zstdBytes, narBytes, cpu } = measured[name];
    reportRatio(`Whole bucket, ${name}`, storedBytes, ["zstd NARs", zstdBytes], TARGETS[name], MB);
    const rates = Object.entries(cpu).map(
      ([work, seconds]) => `${work} ${((seconds * 1e9) / narBytes).toFixed(1)}`,
    );
    report(`CPU seconds a GB, over its ${MB(narBytes)} of NARs`, rates.join(", "));
  }
  const { releases, rebuilds } = measured;
  return releases && rebuilds ? reportBill([releases, rebuilds]) : undefined;
}

/** What it takes to push and ingest one path, counted at the bucket. */
export async function writes(bench) {
  const server = await bench.narthex();
  await server.add([makePath("first", "The Worker has now set up its bucket.")]);
  for (const [label, content, most] of [
    ["a small path", prose(111_000), 6],
    ["a NAR of 100 MB that does not compress", noise(99_900_000), 25],
  ]) {
    const path = makePath(`path-${most}`, { content });
    const nix = new NixClient(NIX.newest, bench.folder(), server);
    await nix.register(path);
    server.logs.length = 0;
    await server.tally();
    await nix.push(`${server.url}?compression=zstd`, path);
    await eventually("it is ingested", () =>
      server.logs.some((line) => line.includes('"ingested"')),
    );
    const { writes, lists } = await server.tally();
    report(
      `Writes and lists, from push to ingested: ${label}`,
      `${writes} and ${lists}`,
      `≤ ${most}`,
      writes + lists <= most,
    );
  }
}
