import { digestFromBytes } from "../../src/castore/digest.ts";
import { EMPTY } from "../../src/codec/bytes.ts";
import { collection, startCollection } from "../../src/store/collect/collector.ts";
import { runJob } from "../../src/store/dispatch/dispatch.ts";
import { noise } from "../support/data.ts";
import { MemoryDeployment } from "../support/memory-store.ts";
import { makePath } from "../support/paths.ts";
import { report } from "./bench.ts";

const PATHS = 10_000;
const CHUNKS_EACH = 90;
const GARBAGE = 100_000;

/** On Node, over the memory bucket: loose recipes are given made-up chunks, which are empty objects. */
export async function millionObjects() {
  const world = new MemoryDeployment({ layout: "snix", zstd_level: 1 });
  const { chunks } = world.store().castore;
  const addChunks = async (count, seed) => {
    const bytes = noise(32 * count, seed);
    const digests = Array.from({ length: count }, (_, n) =>
      digestFromBytes(bytes.subarray(32 * n, 32 * n + 32)),
    );
    for (const digest of digests) await world.bucket.put(chunks.keyOf(digest), EMPTY);
    return digests.map((digest) => ({ digest, size: 1, storedSize: 0, crc32: 0 }));
  };
  const template = makePath("template", "content");
  await world.add([template]);
  const { paths, nars } = world.cache();
  const record = await paths.get(template.hash);
  const recipe = await nars.get(record.status.recipe);
  for (let number = 0; number < PATHS; number++) {
    const { hash, narinfo, narName } = makePath(`path-${number}`, `content ${number}`);
    const cache = world.cache();
    await cache.paths.put(hash, { ...record, info: narinfo, upload: undefined });
    await cache.nars.put(`${narName}.zst`, {
      ...recipe,
      narHash: narinfo.narHash,
      storage: { ...recipe.storage, pieces: await addChunks(CHUNKS_EACH, number) },
    });
  }
  await addChunks(GARBAGE, "garbage");
  await world.clock.sleep(1);

  await startCollection(world.store(), { grace: 0 });
  const calls = [];
  while (world.queue.length > 0) {
    const store = world.store();
    await runJob(store, world.queue.shift());
    calls.push(store.calls);
  }
  const { tally, error } = (await collection(world.store()).read()).last;
  if (error || tally.chunks !== GARBAGE) throw new Error(`swept ${tally.chunks} chunks: ${error}`);
  const most = Math.max(...calls);
  const result = `${calls.reduce((sum, each) => sum + each)} calls in ${calls.length} invocations, at most ${most} in one`;
  report("Collecting a million objects", result, "≤ 10,000 in one", most <= 10_000);
}
