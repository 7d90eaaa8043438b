import { readFileSync } from "node:fs";
import { join } from "node:path";
import { COMPRESSIONS } from "../../src/codec/compression/names.ts";
import { BOOKKEEPING } from "../support/memory-store.ts";
import { race, report, time } from "./bench.ts";
import { corpus, narFilesIn, staticCache } from "./corpus.ts";

/** The seconds that the queue takes for whatever `upload` leaves pending. */
export async function timeIngestion(server, upload) {
  await server.holdIngestion();
  await upload();
  await server.production({ loseMessages: false });
  const pending = (await server.keys("caches/main/pending/")).length;
  const outcomes = () =>
    server.logs.filter((line) => /"event":"(ingested|rejected|unchunked)"/.test(line));
  server.logs.length = 0;
  // Watching the log, since asking for the status would take the Worker's time.
  const taken = await time(async () => {
    await server.runtime.runCron();
    while (outcomes().length < pending) await new Promise((resolve) => setTimeout(resolve, 10));
  });
  const failure = outcomes().find((line) => !line.includes('"ingested"'));
  if (failure) throw new Error(failure);
  return taken;
}

export async function ingestion(bench) {
  const { store, old } = await corpus();
  const storePath = readFileSync(store + old, "utf8")
    .split("\n")
    .find((path) => path.includes("postgresql"));
  const stages = await bench.narthex({
    entry: join(import.meta.dirname, "stages.ts"),
    production: undefined,
  });
  const alone = async (file, ...names) => {
    await stages.bytes("/", { method: "PUT", body: file });
    let total = 0;
    for (const name of names) total += await time(() => stages.bytes(`/${name}`));
    return total;
  };
  const fileOf = async (codec) => readFileSync(narFilesIn(await staticCache(storePath, codec))[0]);
  const nar = await fileOf("none");
  // One server throughout, so that both sides run compiled code.
  const server = await bench.narthex();

  for (const codec of COMPRESSIONS) {
    const file = await fileOf(codec);
    const { ours, ceiling } = await race({
      async ours() {
        const folder = await staticCache(storePath, codec);
        const taken = await timeIngestion(server, () => bench.upload(server, folder));
        await server.settle();
        await (await server.bucket()).delete(
          (await server.keys()).filter((key) => !BOOKKEEPING.test(key)),
        );
        return taken;
      },
      ceiling: async () =>
        (await alone(file, `decode/${codec}`, "sha256")) + (await alone(nar, "hashes", "compress")),
    });
    const speed = (taken) => `${(nar.length / 1e6 / taken).toFixed(1)} MB/s`;
    const result = `${speed(ours)}; ${((100 * ceiling) / ours).toFixed(0)}% of its ceiling (${speed(ceiling)})`;
    report(`Ingestion, ${codec}`, result, "≥ 70%", ceiling / ours >= 0.7);
  }
}
