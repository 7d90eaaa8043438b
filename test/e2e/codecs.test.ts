import { expect } from "vitest";
import { MiB } from "../../src/codec/bytes.ts";
import { COMPRESSIONS } from "../../src/codec/compression/names.ts";
import { hashOf } from "../../src/nix/hash.ts";
import { toNix32 } from "../../src/nix/nix32.ts";
import { narthex } from "../cli/run.ts";
import { prose } from "../support/data.ts";
import { eventually } from "../support/harness.ts";
import { testBothNix, testNix } from "../support/nix.ts";
import { makePath } from "../support/paths.ts";
import { startServer } from "../support/server.ts";

const pathFor = (name) => makePath(name, { name, large: prose(700_000, name), small: "text" });

testBothNix(
  "every codec is ingested, and the URL that the pusher remembers outlives staging",
  async (machine) => {
    const server = await startServer();
    const paths = COMPRESSIONS.map(pathFor);
    const writer = machine(server);
    await writer.register(...paths);
    for (const [index, codec] of COMPRESSIONS.entries()) {
      await writer.push(`${server.url}?compression=${codec}`, paths[index]);
    }
    expect(await server.settle()).toMatchObject({ rejected: 0, unchunked: 0 });
    for (const path of paths) expect((await server.narinfo(path.hash)).Compression).toBe("zstd");

    await server.collect();
    const kept = await server.keys("caches/main/uploads/");
    expect(kept.map((key) => key.match(/\.nar\.(\w+)/)?.[1]).sort()).toEqual(["bz2", "lzip"]);

    // The same narinfo cache and an empty store: Nix asks for its own URLs and for no narinfo.
    server.logs.length = 0;
    const again = machine(server);
    again.env.XDG_CACHE_HOME = writer.env.XDG_CACHE_HOME;
    await again.run(
      "copy",
      "--no-check-sigs",
      "--from",
      server.url,
      ...paths.map(({ storePath }) => storePath),
    );
    for (const path of paths) expect(Buffer.compare(await again.dump(path), path.nar)).toBe(0);
    expect(server.logs.filter((line) => line.includes(".narinfo"))).toEqual([]);
  },
);

for (const compression of ["none", "gzip", "br"]) {
  testBothNix(`a cache can serve ${compression}, with a true FileHash`, async (machine) => {
    const server = await startServer({ settings: { caches: { main: { compression } } } });
    const path = pathFor(compression);
    await server.add([path]);
    const narinfo = await server.narinfo(path.hash);
    const file = await server.bytes(`/${narinfo.URL}`);
    expect(narinfo).toMatchObject({
      Compression: compression,
      FileHash: `sha256:${toNix32(hashOf(file).digest)}`,
      FileSize: String(file.length),
    });
    const reader = machine(server);
    await reader.pull(server.url, path);
    expect(Buffer.compare(await reader.dump(path), path.nar)).toBe(0);
  });
}

testNix(
  "newest",
  "a large NAR with a large window stays as uploaded, until narthex push replaces it",
  async (machine) => {
    const server = await startServer();
    const [within, beyond] = [pathFor("within"), makePath("beyond", new Uint8Array(33 * MiB))];
    const writer = machine(server);
    await writer.register(within, beyond);
    await writer.push(`${server.url}?compression=xz&compression-level=9`, within);
    await writer.push(`${server.url}?compression=xz&compression-level=9`, beyond);
    expect(await server.settle()).toMatchObject({ rejected: 0, unchunked: 1 });
    const { reports } = await server.api("GET", "/caches/main/reports/unchunked");
    expect(reports).toMatchObject([
      { path: beyond.storePath, reason: expect.stringMatching(/window|dictionary/) },
    ]);

    await server.collect();
    expect((await server.narinfo(beyond.hash)).Compression).toBe("xz");
    const reader = machine(server);
    await reader.pull(server.url, within, beyond);
    expect(Buffer.compare(await reader.dump(beyond), beyond.nar)).toBe(0);

    await narthex({ server, nix: writer }).run(["push", beyond.storePath]);
    await eventually("it is replaced", async () => (await server.settle()).unchunked === 0);
    expect((await server.narinfo(beyond.hash)).Compression).toBe("zstd");
  },
);
