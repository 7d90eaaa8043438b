import { expect, test } from "vitest";
import { MiB } from "../../src/codec/bytes.ts";
import { noise } from "../support/data.ts";
import { eventually } from "../support/harness.ts";
import { makePath } from "../support/paths.ts";
import { startServer } from "../support/server.ts";

test("jobs that are each delivered three times at once are each done once", async () => {
  const server = await startServer();
  const small = Array.from({ length: 12 }, (_, number) =>
    makePath(`small-${number}`, noise(600_000, number)),
  );
  const paths = [...small.slice(0, 6), makePath("large", noise(11 * MiB)), ...small.slice(6)];
  await server.holdIngestion();
  for (const path of paths) expect((await server.upload(path)).ok).toBe(true);
  const jobs = (await server.keys("caches/main/pending/")).map((key) => {
    const [path, claim] = key.split("/").at(-1).split(".");
    return { type: "ingest", cache: "main", path, claim, isRepeat: true };
  });

  const worker = await server.runtime.miniflare.getWorker();
  const deliver = (body, id) =>
    worker.queue("narthex-jobs", [{ id: String(id), timestamp: new Date(), attempts: 1, body }]);
  const outcomes = await Promise.all([...jobs, ...jobs, ...jobs].map(deliver));
  expect(new Set(outcomes.map(({ outcome }) => outcome))).toEqual(new Set(["ok"]));
  expect(await server.api("GET", "/status")).toMatchObject({ pending: 0, unchunked: 0 });
  expect(await server.keys("packs/")).toHaveLength(paths.length);
  for (const { url, file } of paths)
    expect(Buffer.compare(await server.bytes(`/${url}`), file)).toBe(0);
});

test("ingestion and collection each go on while the other's queue stands still", async () => {
  const server = await startServer({ production: { loseMessages: "TASKS" } });
  const [first, second] = ["first", "second"].map((name) => makePath(name, name));
  await server.api("POST", "/gc", {});
  await server.upload(first);
  await eventually(
    "it is ingested",
    async () => (await server.api("GET", "/status")).pending === 0,
  );
  expect((await server.api("GET", "/gc")).current).toMatchObject({ phase: "tidy" });

  await server.production({ loseMessages: "JOBS" });
  await server.upload(second);
  await server.runtime.runCron();
  await eventually("it has collected", async () => (await server.api("GET", "/gc")).last);
  expect(await server.api("GET", "/status")).toMatchObject({ pending: 1 });
});
