import { gzipSync, zstdCompressSync } from "node:zlib";
import { beforeAll, expect, test } from "vitest";
import { z } from "zod";
import { ROUTES } from "../../functions/routes.ts";
import { MiB, utf8 } from "../../src/codec/bytes.ts";
import { toArray } from "../../src/codec/concurrency.ts";
import { decodeJson } from "../../src/codec/json.ts";
import { CachePathInfos } from "../../src/store/services/cache-path-infos.ts";
import { plant } from "../store/queries/plant.ts";
import { MemoryDeployment } from "../support/memory-store.ts";
import { makePath } from "../support/paths.ts";
import { startSharedServer } from "../support/server.ts";

const huge = makePath(
  "huge",
  { file: new Uint8Array(65 * MiB) },
  { compression: "zstd", encode: zstdCompressSync },
);
const small = makePath("small", { file: "text" });
const api = ({ hash }) => `/api/v1/caches/main/paths/${hash}`;

let server = {};

beforeAll(async () => {
  server = await startSharedServer({
    settings: { max_ingest_size: "1MB", caches: { team: { private: true } } },
  });
  await server.add([huge, small]);
});

test.for(ROUTES.filter(({ body }) => body))(
  "$method $path looks at credentials first, and bounds its body",
  async ({ method, path, access }) => {
    const url = path
      .replace(":cache", access === "read" ? "team" : "main")
      .replace(/:\w+/, "0".repeat(64));
    const send = (token, body) =>
      server.status(url, { method, token, body, headers: { "Content-Encoding": "gzip" } });
    expect(await send(null, "not even gzip")).toBe(401);
    if (access !== "oidc")
      expect(await send(server.token, gzipSync(" ".repeat(9 * MiB)))).toBe(413);
  },
);

test("a bad JSON document is refused before it swells", () => {
  let looks = 0;
  const schema = z.array(z.preprocess((value) => ++looks && value, z.string()));
  expect(() => decodeJson(schema, utf8(`[${"0,".repeat(1000)}0]`), "it")).toThrow(
    "expected string",
  );
  expect(looks).toBe(1);
  expect(() => decodeJson(schema, utf8(`[${"{},".repeat(300_000)}0]`), "it")).toThrow(
    "objects and arrays",
  );
});

test.for([
  [`/${huge.hash}.ls`, 404],
  [`${api(huge)}/files/absent`, 413],
  [`${api(huge)}/nar`, 413],
  [`${api(small)}/diff/${huge.hash}`, 413],
  [`/-/main/paths/${huge.hash}/files`, 413],
])("a stranger's %s reads nothing of a large unchunked NAR", async ([url, status]) => {
  await server.tally();
  expect(await server.status(url, { token: null })).toBe(status);
  expect((await server.tally()).calls.filter(({ key }) => key.includes("/uploads/"))).toEqual([]);
});

test("a token still opens it", async () => {
  expect(await server.api("GET", `/caches/main/paths/${huge.hash}/files`)).toMatchObject({
    entries: [{ name: "file" }],
  });
});

test("a search takes only so many words", async () => {
  const words = Array.from({ length: 17 }, (_, number) => `w${number}`).join("+");
  expect(await server.status(`/api/v1/caches/main/paths?q=${words}`, { token: null })).toBe(400);
});

test("a stranger's list of paths stops at a thousand records", async () => {
  const paths = Array.from({ length: 1500 }, (_, number) => makePath(`path-${number}`, ""));
  const world = await plant(new MemoryDeployment(), paths, {
    state: "unchunked",
    reason: "",
    since: 0,
  });
  const cache = Object.assign(world.cache(), { isForStranger: async () => true });
  await expect(toArray(new CachePathInfos(cache).list())).rejects.toThrow("needs a token");
  expect(cache.store.calls).toBeLessThan(1050);
});

test("without the permission to delete, a pin can be moved and prolonged but not cut short", async () => {
  const token = await server.mint(["write:main"]);
  const pin = (expiresInSeconds) =>
    server.status("/api/v1/caches/main/pins/release", {
      method: "PUT",
      token,
      json: { path: small.hash, expiresInSeconds },
    });
  const statuses = [];
  for (const seconds of [1000, 2000, 1000, undefined, 1e6]) statuses.push(await pin(seconds));
  expect(statuses).toEqual([200, 200, 403, 200, 403]);
  await server.api("PUT", "/caches/main/pins/release", { path: small.hash, expiresInSeconds: 1 });
});
