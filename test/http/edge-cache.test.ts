import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { equalBytes, MiB } from "../../src/codec/bytes.ts";
import { noise } from "../support/data.ts";
import { makePath } from "../support/paths.ts";
import { eventually, startSharedServer } from "../support/server.ts";

let server = {};

beforeAll(async () => {
  const entry = join(import.meta.dirname, "watched-edge.ts");
  server = await startSharedServer({ entry, settings: { zstd_level: 1 } });
});

/** Sets the edge's fault, and gives the keys that it has seen since the last time. */
const edge = async (body = "") => (await server.fetch("/__edge", { method: "POST", body })).json();

async function added(name, size) {
  await edge();
  const path = makePath(name, noise(size, name));
  await server.add([path]);
  const { URL: url, FileSize } = await server.narinfo(path.hash);
  return { ...path, url, size: Number(FileSize) };
}

async function isFromEdge(url) {
  const response = await fetch(url);
  await response.arrayBuffer();
  return response.headers.has("Narthex-Edge");
}

test("copies are kept under the host that was asked, and a deletion reaches every host", async () => {
  const { hash, url } = await added("hosts", MiB);
  const origins = [server.url, server.url.replace("127.0.0.1", "localhost")];
  for (const origin of origins) {
    await edge();
    for (const key of [`${hash}.narinfo`, url]) {
      await eventually("it is kept", () => isFromEdge(`${origin}/${key}`), 20);
    }
    expect(new Set((await edge()).map((key) => new URL(key).origin))).toEqual(new Set([origin]));
  }
  await server.api("DELETE", `/caches/main/paths/${hash}`);
  for (const origin of origins) expect((await fetch(`${origin}/${hash}.narinfo`)).status).toBe(404);
});

// A download that waited for the edge would never end, or would take ten minutes.
test.for(["stalled put", "crawling put", "stalled match"])(
  "a download ends despite a %s, and leaves no partial copy",
  async (fault) => {
    const { url, size } = await added(fault.replace(" ", "-"), 4 * MiB);
    await edge(fault);
    const first = await server.bytes(`/${url}`);
    await edge();
    expect(first.length).toBe(size);
    expect(equalBytes(await server.bytes(`/${url}`), first)).toBe(true);
  },
);
