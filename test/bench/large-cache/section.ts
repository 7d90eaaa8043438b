import { setFlagsFromString } from "node:v8";
import { Worker } from "node:worker_threads";
import { MINUTE } from "../../../src/codec/clock.ts";
import { MB, report } from "../bench.ts";
import { PRICES, priceOf } from "../bill.ts";
import { bundled } from "../bundled.ts";
import { PACKING, plantCache, SETTINGS } from "./plant.ts";

const LARGE = Number(process.env.NARTHEX_PATHS ?? 1_000_000);
const HEAP_MB = 96;

const callsOf = ({ reads, writes, lists, deletes }) => reads + writes + lists + deletes;
const minutes = (time) => `${(time / MINUTE).toFixed(1)} min`;

/** Gives what runs one piece of work in the isolate, and returns its figures. */
async function startIsolate({ bucket, clock }) {
  // Bundled, since Node's own stripping of types would stay in the heap.
  const worker = new Worker(await bundled("test/bench/large-cache/isolate.ts"), {
    workerData: { settings: SETTINGS, packing: PACKING, now: clock.now() },
    resourceLimits: { maxOldGenerationSizeMb: HEAP_MB },
  });
  let waiting = Promise.withResolvers();
  worker.on("error", (error) => waiting.reject(error));
  worker.on("message", async (message) => {
    const { id, operation, args, now } = message;
    if (!operation) return waiting.resolve(message);
    clock.time = now;
    const result = await bucket[operation](...args);
    const { stream, discard, ...info } = result ?? {};
    worker.postMessage({ id, result: stream ? { ...info, bytes: await result.bytes() } : result });
  });
  const run = (work, ...args) => {
    waiting = Promise.withResolvers();
    worker.postMessage({ work, args });
    return waiting.promise;
  };
  return { run, stop: () => worker.terminate() };
}

async function measure(size) {
  const { world, unreferenced, referenced } = await plantCache(size);
  console.error(`Planted ${size} paths.`);
  const { run, stop } = await startIsolate(world);
  const figures = {
    "A day's upkeep": await run("upkeep"),
    "Deleting a path": await run("delete", unreferenced),
    "Deleting a path and its referrers": await run("delete", referenced, { referrers: true }),
    "Searching all pages": await run("search", `package${size / 10}-`),
  };
  await stop();
  world.bucket.close();
  const [{ error, tally, repacked }, alone, several, found] = Object.values(figures).map(
    ({ outcome }) => outcome,
  );
  const perDay = size / 100;
  const isRight =
    [tally.expiring, tally.paths, 5 * repacked.deltas].every((count) => count === perDay) &&
    tally.nars >= 2 * perDay &&
    tally.packs >= perDay / 5 &&
    alone.length === 1 &&
    several.length > 1 &&
    found.length === 5;
  if (error || !isRight)
    throw new Error(
      JSON.stringify({
        error,
        tally,
        repacked,
        alone,
        several: several.length,
        found: found.length,
      }),
    );
  return figures;
}

export async function largeCache() {
  // Otherwise every 64 MB that the bucket reads sets off a full collection of its keys.
  setFlagsFromString("--external-memory-accounted-in-global-limit");
  const [small, large] = [await measure(LARGE / 10), await measure(LARGE)];
  for (const [name, figures] of Object.entries(large)) {
    const { bytesRead, time, invocations, mostCalls, longest, mostCpu, memory, idle } = figures;
    const growth = callsOf(figures) / callsOf(small[name]);
    report(
      `${name}, ${LARGE.toLocaleString("en")} paths`,
      `${callsOf(figures)} calls; ${growth.toFixed(1)} × those for a tenth as many`,
      "≤ 12 ×",
      growth <= 12,
    );
    const used = `${MB(memory - idle)}, beside the idle thread's ${MB(idle)}`;
    report("Its heap and buffers", used, `≤ ${HEAP_MB} MB`, memory - idle <= HEAP_MB * 1e6);
    report(
      "Its time",
      `${minutes(time)} in ${invocations} invocations, reading ${MB(bytesRead)}; ` +
        `one takes at most ${minutes(longest)}, ${mostCpu.toFixed(0)} s of CPU and ${mostCalls} calls`,
    );
  }
  const { reads, writes, lists, messages, cpu, gate } = large["A day's upkeep"];
  const cost = priceOf({ reads, writes, lists, messages }) + cpu * PRICES.cpuSecond;
  const parts = `${writes} writes, ${lists} lists, ${reads} reads and ${cpu.toFixed(0)} s of CPU`;
  report("The price of that upkeep", `$${cost.toFixed(2)}: ${parts}`, "< $0.50", cost < 0.5);
  report("Ingestion held back, at the longest", minutes(gate), "≤ 15 min", gate <= 15 * MINUTE);
}
