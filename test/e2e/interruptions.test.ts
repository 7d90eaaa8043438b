import { zstdCompressSync } from "node:zlib";
import { expect } from "vitest";
import { testBothNix, testNix } from "../support/nix.ts";
import { makePath, packageTree } from "../support/paths.ts";
import { startCuttingProxy } from "../support/proxy.ts";
import { eventually, startServer } from "../support/server.ts";

const path = makePath("package", packageTree(), { compression: "zstd", encode: zstdCompressSync });

testBothNix("a download that is cut resumes where it stopped", async (machine) => {
  const server = await startServer();
  await server.add([path]);
  const proxy = await startCuttingProxy(server, 700_001);
  const reader = machine(server);
  await reader.pull(proxy.url, path);
  expect(proxy.requests).toEqual([undefined, "bytes=700001-"]);
  expect(Buffer.compare(await reader.dump(path), path.nar)).toBe(0);
});

testBothNix("a download of staged bytes is not resumed from another encoding", async (machine) => {
  const server = await startServer({ production: { throttle: false } });
  await server.holdIngestion();
  await server.upload(path);
  const proxy = await startCuttingProxy(server, 700_001, async () => {
    await server.releaseIngestion();
    await server.collect();
  });
  const reader = machine(server);
  await reader.attempt("copy", "--from", proxy.url, path.storePath);
  expect(proxy.requests.slice(0, 2)).toEqual([undefined, "bytes=700001-"]);
  const answers = server.logs
    .map((line) => JSON.parse(line))
    .filter((line) => line.path === `/${path.url}`);
  expect(answers.map(({ status }) => status)).not.toContain(206);

  await reader.pull(proxy.url, path);
  expect(Buffer.compare(await reader.dump(path), path.nar)).toBe(0);
});

const successor = makePath("package-2", { ...packageTree(), news: "a change" });

testBothNix("a download that is cut resumes across a repack", async (machine) => {
  const server = await startServer({ production: { throttle: false } });
  await server.add([path, successor]);
  const proxy = await startCuttingProxy(server, 700_001, async () => {
    await server.collect();
    await server.runtime.miniflare.purgeCache();
  });
  const reader = machine(server);
  await reader.pull(proxy.url, path);
  expect(proxy.requests).toEqual([undefined, "bytes=700001-"]);
  expect(await server.api("GET", `/caches/main/paths/${path.hash}`)).toMatchObject({
    form: "delta",
  });
  expect(Buffer.compare(await reader.dump(path), path.nar)).toBe(0);
});

testBothNix("a download of a delta that is cut resumes where it stopped", async (machine) => {
  const server = await startServer({ production: { throttle: false } });
  await server.add([path, successor]);
  await server.collect();
  const proxy = await startCuttingProxy(server, 700_001, () =>
    server.runtime.miniflare.purgeCache(),
  );
  const reader = machine(server);
  await reader.pull(proxy.url, path);
  expect(proxy.requests).toEqual([undefined, "bytes=700001-"]);
  expect(Buffer.compare(await reader.dump(path), path.nar)).toBe(0);
});

for (const harm of ["corrupt", "missing"]) {
  testBothNix(
    `a path with a ${harm} pack answers as missing, and a push heals it`,
    async (machine) => {
      const server = await startServer({ production: { throttle: false } });
      const writer = machine(server);
      await writer.register(path);
      await writer.push(`${server.url}?compression=zstd`, path);
      await server.settle();
      await server.collect();

      const bucket = await server.bucket();
      const { key, size } = (await server.objects("packs/")).at(-1);
      await (harm === "missing" ? bucket.delete(key) : bucket.put(key, new Uint8Array(size)));
      expect(
        (await machine(server).attempt("copy", "--from", server.url, path.storePath)).code,
      ).not.toBe(0);
      expect(await server.narinfo(path.hash)).toBeUndefined();
      expect(await server.api("GET", "/status")).toMatchObject({ damaged: 1 });

      await writer.run(
        "copy",
        "--refresh",
        "--to",
        `${server.url}?compression=zstd`,
        path.storePath,
      );
      expect(await server.settle()).toMatchObject({ damaged: 0 });
      await server.collect();
      const reader = machine(server);
      await reader.pull(server.url, path);
      expect(Buffer.compare(await reader.dump(path), path.nar)).toBe(0);
    },
  );
}

testNix("system", "an outage of the bucket fails a push, and does not hang it", async (machine) => {
  const faults = [{ operation: "put", key: "/uploads/", times: 1000 }];
  const server = await startServer({ production: { faults } });
  const writer = machine(server);
  await writer.register(path);
  const { stderr } = await writer.attempt(
    "copy",
    "--to",
    `${server.url}?compression=zstd`,
    path.storePath,
  );
  expect(stderr).toMatch(/HTTP error 424[\s\S]*internal error. Please try again/);
  await eventually("the refusal is logged", () =>
    server.logs.some((line) => line.includes('"event":"error"')),
  );
});
