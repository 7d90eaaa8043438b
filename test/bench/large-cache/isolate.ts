import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { parentPort, workerData } from "node:worker_threads";
import { collect, streamOf } from "../../../src/codec/streams.ts";
import { loadConfig } from "../../../src/config/config.ts";
import { openCache } from "../../../src/store/cache.ts";
import { collection, startCollection } from "../../../src/store/collect/collector.ts";
import { runJob } from "../../../src/store/dispatch/dispatch.ts";
import { searchPaths } from "../../../src/store/queries/search.ts";
import { deletePath } from "../../../src/store/retention/delete-on-request.ts";
import { isolateMemory, Store } from "../../../src/store/store.ts";

// The store in a thread with a small heap. Its bucket is in the main thread. Its clock adds
// production's waiting, 100 ms a call and six at once, to the time that really passes.

const LATENCY = 100;
const KINDS = { get: "reads", head: "reads", list: "lists", delete: "deletes" };
const CALLS_A_SAMPLE = 250;

setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc");

let offset = workerData.now - performance.now();
const clock = {
  now: () => Math.floor(offset + performance.now()),
  sleep: async (time) => {
    offset += time;
  },
};
const lanes = Array(6).fill(0);
const replies = new Map();
const queue = [];
const memory = isolateMemory(clock);
const config = { ...loadConfig(workerData.settings, {}), packing: workerData.packing };
let serial = 0;
let closedAt = 0;
let idle = 0;
let figures = {};

function sampleMemory() {
  const [began, cpu] = [performance.now(), cpuSeconds()];
  // The second collection finishes freeing the buffers that the first has found.
  collectGarbage();
  collectGarbage();
  const { used_heap_size, external_memory } = getHeapStatistics();
  figures.memory = Math.max(figures.memory, used_heap_size + external_memory);
  figures.cpu -= cpuSeconds() - cpu;
  offset -= performance.now() - began;
}

function cpuSeconds() {
  const { user, system } = process.threadCpuUsage();
  return (user + system) / 1e6;
}

async function call(operation, ...given) {
  const args = await Promise.all(
    given.map((each) => (each?.stream ? collect(each.stream, each.size) : each)),
  );
  const [id, lane] = [serial++, lanes.indexOf(Math.min(...lanes))];
  const end = Math.max(lanes[lane], clock.now()) + LATENCY;
  lanes[lane] = end;
  figures[KINDS[operation] ?? "writes"]++;
  if (id % CALLS_A_SAMPLE === 0) sampleMemory();
  parentPort.postMessage({ id, operation, args, now: end });
  const result = await new Promise((resolve) => replies.set(id, resolve));
  offset += Math.max(end - clock.now(), 0);
  if (operation === "put" && args[0] === "gc/gate") {
    const { closed } = JSON.parse(Buffer.from(args[1]));
    if (closed) closedAt = end;
    else figures.gate = Math.max(figures.gate, end - closedAt);
  }
  if (operation !== "get" || !result) return result;
  const { bytes } = result;
  figures.bytesRead += bytes.length;
  return {
    ...result,
    bytes: async () => bytes,
    stream: () => streamOf(bytes),
    discard: async () => {},
  };
}

const bucket = new Proxy(
  {},
  {
    get:
      (_, operation) =>
      (...args) =>
        call(operation, ...args),
  },
);

async function invoke(work) {
  const send = async (jobs) => {
    figures.messages += jobs.length;
    queue.push(...jobs);
  };
  const log = (event, fields) => {
    if (/failed|damaged/.test(event)) throw new Error(`${event}: ${JSON.stringify(fields)}`);
  };
  const store = new Store(config, { bucket, queue: { send }, clock, memory, log });
  const [began, cpu] = [clock.now(), cpuSeconds() + figures.cpu];
  const result = await work(store);
  figures.invocations++;
  figures.mostCalls = Math.max(figures.mostCalls, store.calls);
  figures.longest = Math.max(figures.longest, clock.now() - began);
  figures.mostCpu = Math.max(figures.mostCpu, cpuSeconds() + figures.cpu - cpu);
  return result;
}

const WORK = {
  async upkeep() {
    queue.push({ type: "merge-index" });
    const runQueue = async () => {
      while (queue.length > 0) await invoke((store) => runJob(store, queue.shift()));
    };
    await runQueue();
    await invoke(startCollection);
    await runQueue();
    return (await invoke((store) => collection(store).read())).last;
  },
  delete: (hash, options) => invoke((store) => deletePath(openCache(store, "main"), hash, options)),
  async search(text) {
    const found = [];
    for (let after = ""; after !== null; ) {
      const page = await invoke((store) =>
        searchPaths(openCache(store, "main"), { text, after, limit: 100 }),
      );
      found.push(...page.found);
      after = page.next;
    }
    return found;
  },
};

parentPort.on("message", async ({ id, result, work, args }) => {
  if (!work) {
    replies.get(id)(result);
    return replies.delete(id);
  }
  const counts =
    "reads writes lists deletes messages bytesRead memory gate invocations mostCalls longest mostCpu";
  figures = {
    ...Object.fromEntries(counts.split(" ").map((name) => [name, 0])),
    cpu: -cpuSeconds(),
  };
  sampleMemory();
  idle ||= figures.memory;
  const began = clock.now();
  const outcome = await WORK[work](...args);
  parentPort.postMessage({
    outcome,
    idle,
    ...figures,
    cpu: figures.cpu + cpuSeconds(),
    time: clock.now() - began,
  });
});
