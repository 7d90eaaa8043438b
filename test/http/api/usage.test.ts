import { expect, test } from "vitest";
import { WATCH } from "../../../src/store/unsaved-usage.ts";
import { noise } from "../../support/data.ts";
import { testBothNix } from "../../support/nix.ts";
import { makePath } from "../../support/paths.ts";
import { eventually, startServer } from "../../support/server.ts";

const small = makePath("small", "small");
const large = makePath("large", noise(900_000));
const absent = makePath("absent", "");

test("hits, misses and bytes are counted for each cache, at the edge too, with no write for each", async () => {
  const server = await startServer({
    settings: { caches: { zipped: { compression: "gzip" }, idle: {} } },
  });
  const expected = {};
  for (const name of ["main", "zipped"]) await server.add([small, large], { base: `/${name}` });
  await server.tally();
  for (const name of ["main", "zipped"]) {
    const base = `/${name}`;
    let bytesServed = 0;
    for (const { hash } of [small, large, small, large]) {
      const { URL } = await server.narinfo(hash, { base });
      bytesServed += (await server.bytes(`${base}/${URL}`)).length;
      bytesServed += (await server.bytes(`${base}/${URL}`, { headers: { Range: "bytes=0-9" } }))
        .length;
      await server.status(`${base}/${URL}`, { method: "HEAD" });
    }
    await server.narinfo(absent.hash, { base });
    await server.status(`${base}/${absent.hash}.narinfo`, { method: "HEAD" });
    await server.status(`${base}/${absent.url}`);
    expected[name] = { hits: 4, misses: 1, bytesServed, bytesSaved: 0 };
  }
  const { writes, usage } = await server.tally();
  expect(writes).toBe(0);
  expect(usage.length).toBeLessThanOrEqual(4);

  await server.runtime.runCron();
  await server.restart();
  expected.idle = { hits: 0, misses: 0, bytesServed: 0, bytesSaved: 0 };
  const metrics = await (await server.fetch("/metrics")).text();
  for (const [name, figures] of Object.entries(expected)) {
    const { days, ...totals } = await server.api("GET", `/caches/${name}/usage`);
    expect([totals, days.length]).toEqual([figures, 30]);
    expect(metrics).toContain(`narthex_hits{cache="${name}"} ${figures.hits}\n`);
    expect(metrics).toContain(`narthex_misses{cache="${name}"} ${figures.misses}\n`);
    expect(metrics).toContain(`narthex_bytes_served{cache="${name}"} ${figures.bytesServed}\n`);
  }
});

test("an isolate that the cron never reaches saves its figures by itself", async () => {
  const server = await startServer({ skipWaitsUpTo: WATCH });
  await server.narinfo(absent.hash);
  await eventually("the figures are saved", async () => (await server.keys("caches/")).length > 0);
  await server.restart();
  expect(await server.api("GET", "/caches/main/usage")).toMatchObject({ misses: 1 });
});

testBothNix("what nix copy asks before it uploads is no miss", async (machine) => {
  const server = await startServer();
  const nix = machine(server);
  await nix.register(small, large);
  await server.narinfo(absent.hash);
  await nix.run("copy", "--to", `${server.url}?compression=zstd`, small.storePath, large.storePath);
  expect(await server.api("GET", "/caches/main/usage")).toMatchObject({ hits: 0, misses: 1 });
});
