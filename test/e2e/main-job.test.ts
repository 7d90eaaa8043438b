import { createHash } from "node:crypto";
import { expect } from "vitest";
import { toNix32 } from "../../src/nix/nix32.ts";
import { prose } from "../support/data.ts";
import { testBothNix } from "../support/nix.ts";
import { executable, makePath, packageTree } from "../support/paths.ts";
import { startServer } from "../support/server.ts";

function generation(number) {
  const tree = packageTree();
  tree.share["part-70.txt"] = `generation ${number}`;
  const library = makePath(`library-${number}`, tree);
  const program = makePath(`program-${number}`, executable(prose(300_000)), {
    references: [library],
  });
  return { library, program };
}

const [first, second] = [generation(1), generation(2)];

async function expectSubstitutable(machine, server, { library, program }) {
  const reader = machine(server);
  await reader.pull(server.url, program);
  expect(Buffer.compare(await reader.dump(library), library.nar)).toBe(0);
  expect(Buffer.compare(await reader.dump(program), program.nar)).toBe(0);
}

testBothNix("two generations go in and come out, before and after ingestion", async (machine) => {
  // On the true clock, with every wait that R2 and the deletion protocols ask for.
  const server = await startServer({ skipWaitsUpTo: 0 });
  const writer = machine(server);
  await writer.register(first.library, first.program, second.library, second.program);

  await server.holdIngestion();
  await writer.push(server.url, first.program);
  expect(await server.api("GET", "/status")).toMatchObject({ pending: 2, rejected: 0, gc: "idle" });
  expect(await server.narinfo(first.library.hash)).toMatchObject({ Compression: "xz" });
  await expectSubstitutable(machine, server, first);

  // The queue's messages are gone for good. Only the bucket says what is pending.
  await server.restart();
  await expectSubstitutable(machine, server, first);
  expect(await server.releaseIngestion()).toMatchObject({ pending: 0, rejected: 0, unchunked: 0 });

  const packs = await server.keys("packs/");
  await server.tally();
  await expectSubstitutable(machine, server, first);
  const { calls } = await server.tally();
  expect(calls.filter(({ key }) => key.includes("/uploads/"))).toEqual([]);
  const packsRead = calls.map(({ key }) => key).filter((key) => key.startsWith("packs/"));
  expect(new Set(packsRead)).toEqual(new Set(packs));

  const { URL: url, FileHash, FileSize, Compression } = await server.narinfo(first.library.hash);
  const response = await server.fetch(`/${url}`);
  const file = new Uint8Array(await response.arrayBuffer());
  const hash = toNix32(createHash("sha256").update(file).digest());
  expect([url, FileHash, Compression]).toEqual([`nar/${hash}.nar.zst`, `sha256:${hash}`, "zstd"]);
  expect([FileSize, response.headers.get("Content-Length")]).toEqual([
    `${file.length}`,
    `${file.length}`,
  ]);

  await writer.push(`${server.url}?compression=zstd`, second.program);
  await server.settle();
  await expectSubstitutable(machine, server, second);

  // Three recent downloads would keep the first generation whole.
  await server.restart();
  await (await server.bucket()).delete("caches/main/state/usage");

  // The reader remembers the first generation's URLs from before it became a delta.
  const remembering = machine(server);
  await remembering.run("path-info", "--store", server.url, "--recursive", first.program.storePath);
  expect((await server.collect()).repacked).toMatchObject({ deltas: 1, failed: 0 });
  await server.collect();
  expect(await server.keys("packs/")).toHaveLength(1);
  await server.runtime.miniflare.purgeCache();
  await expectSubstitutable(() => remembering, server, first);
  for (const generation of [first, second]) await expectSubstitutable(machine, server, generation);
});

testBothNix("a reader that does not trust the cache's key refuses its paths", async (machine) => {
  const server = await startServer();
  await server.add([first.library]);
  const { code, stderr } = await machine().attempt(
    "copy",
    "--from",
    server.url,
    first.library.storePath,
  );
  expect(code).not.toBe(0);
  expect(stderr).toMatch(/lacks a (valid )?signature/);
});

testBothNix("a push is told in one line why it is refused", async (machine) => {
  const server = await startServer();
  const stranger = machine();
  await stranger.register(first.library);
  const { code, stderr } = await stranger.attempt(
    "copy",
    "--to",
    `${server.url}?compression=none`,
    first.library.storePath,
  );
  expect(code).not.toBe(0);
  expect(stderr).toContain("credentials are missing: this needs write:main");
  expect(await server.keys("caches/")).toEqual([]);
});

testBothNix("storage faults are retried inside the Worker", async (machine) => {
  const faults = ["/uploads/", "/pending/", "/paths/", "^packs/", "/nars/"].flatMap((key) => [
    { operation: "put", key, times: 1 },
    { operation: "put", key, times: 1, after: true },
    { operation: "get", key, times: 2 },
  ]);
  const server = await startServer({
    production: { faults: [...faults, { operation: "list", key: "/uploads/", times: 2 }] },
  });
  const writer = machine(server);
  await writer.register(first.library, first.program);
  await writer.push(`${server.url}?compression=none`, first.program);
  expect(await server.settle()).toMatchObject({ rejected: 0, unchunked: 0 });
  await expectSubstitutable(machine, server, first);
  expect(server.logs.filter((line) => /"status":(5|424)|job-failed/.test(line))).toEqual([]);
});
