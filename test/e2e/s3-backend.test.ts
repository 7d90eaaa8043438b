import { createHash } from "node:crypto";
import { beforeAll, describe, expect, test } from "vitest";
import { digestOf } from "../../src/castore/digest.ts";
import { MiB } from "../../src/codec/bytes.ts";
import { S3_CREDENTIALS, S3_SECRETS, s3EndpointOf, s3Error, startStandIn } from "../bucket/s3.ts";
import { noise } from "../support/data.ts";
import type { Harness } from "../support/harness.ts";
import { BOOKKEEPING } from "../support/memory-store.ts";
import { testBothNix } from "../support/nix.ts";
import { makePath, packageTree } from "../support/paths.ts";
import { startServer, startSharedServer } from "../support/server.ts";

const onS3 = (endpoint, prefix = "") => ({
  settings: { prefix, s3: { bucket: "narthex", region: "auto", endpoint, path_style: true } },
  secrets: S3_SECRETS,
});

describe("on miniflare's S3", () => {
  let storage: Harness;

  beforeAll(async () => {
    storage = await startSharedServer({ s3Credentials: S3_CREDENTIALS });
  });

  testBothNix(
    "Nix pushes and pulls, and collection takes only what was deleted",
    async (machine) => {
      const prefix = `${crypto.randomUUID()}/`;
      const server = await startServer(onS3(s3EndpointOf(storage), prefix));
      const tree = packageTree("on S3");
      const library = makePath("library", tree);
      const pusher = machine(server);
      // Large enough to be staged in parts.
      const program = makePath("program", noise(pusher.isNewest ? 17 * MiB : MiB), {
        references: [library],
      });
      async function expectPulled(...paths) {
        const puller = machine(server);
        await puller.pull(server.url, ...paths);
        for (const path of paths)
          expect(digestOf(await puller.dump(path))).toBe(digestOf(path.nar));
      }

      await pusher.register(library, program);
      await server.holdIngestion();
      await pusher.push(`${server.url}?compression=none`, program);
      await expectPulled(library, program);
      expect(await server.releaseIngestion()).toMatchObject({ rejected: 0, unchunked: 0 });
      expect((await server.narinfo(program.hash)).Compression).toBe("zstd");
      await expectPulled(library, program);

      await server.api("DELETE", `/caches/main/paths/${program.hash}`);
      const report = await server.collect();
      expect(report.error).toBeNull();
      expect(report.removed.packs).toBeGreaterThan(0);
      await expectPulled(library);
      const file = digestOf(tree.share["part-7.txt"]);
      expect(digestOf(await server.bytes(`/api/v1/blobs/${file}`))).toBe(file);

      await server.api("DELETE", `/caches/main/paths/${library.hash}`);
      await server.collect();
      const left = (await storage.keys(prefix)).map((key) => key.slice(prefix.length));
      expect(left).toContain("format");
      expect(left.filter((key) => !BOOKKEEPING.test(key))).toEqual([]);
      expect(await server.keys()).toEqual([]);
    },
  );
});

/** A store that keeps objects, and treats conditions as `store.conditions` says, and deletes likewise. */
async function startSimpleStore() {
  const objects = new Map();
  const store = { objects, conditions: honoured, deletes: () => false };
  const etagOf = (body) => body && `"${createHash("md5").update(body).digest("hex")}"`;
  store.url = await startStandIn(({ method, url, headers }, body) => {
    const key = url.replace(/^.*?\/narthex\/|\?.*/g, "");
    const held = objects.get(key);
    if (method === "POST") {
      const answer = store.deletes(headers, body);
      if (answer) return answer;
      for (const [, each] of String(body).matchAll(/<Key>(.*?)<\/Key>/g)) objects.delete(each);
      return { body: "<DeleteResult/>" };
    }
    if (method !== "PUT") {
      return held ? { headers: { ETag: etagOf(held) }, body: held } : s3Error(404, "NoSuchKey");
    }
    const [ifMatch, ifNoneMatch] = [headers["if-match"], headers["if-none-match"]];
    const refusal = (ifMatch || ifNoneMatch) && store.conditions({ ifMatch, etag: etagOf(held) });
    if (!refusal) objects.set(key, body);
    return refusal || { headers: { ETag: etagOf(body) } };
  });
  return store;
}

const FAILED = s3Error(412, "PreconditionFailed");
const honoured = ({ ifMatch, etag }) => ifMatch !== etag && FAILED;
const REFUSED = /^500 this store does not honour conditional writes .* use R2, AWS S3 or another/;

async function cacheInfo(server) {
  const response = await server.fetch("/nix-cache-info", { token: null });
  return `${response.status} ${await response.text()}`;
}

test("a store without conditional writes is refused, and left empty", async () => {
  const store = await startSimpleStore();
  const server = await startServer(onS3(store.url));
  for (const [fault, conditions] of Object.entries({
    "ignores them": () => false,
    "ignores If-Match": (write) => !write.ifMatch && honoured(write),
    "ignores If-None-Match": (write) => write.ifMatch && honoured(write),
    "fails every If-Match": (write) => (write.ifMatch ? FAILED : honoured(write)),
    "has not implemented them": () => s3Error(501, "NotImplemented"),
    "takes them for a mistake": () => s3Error(400, "InvalidArgument"),
  })) {
    store.conditions = conditions;
    expect(await cacheInfo(server), fault).toMatch(REFUSED);
    expect([...store.objects.keys()], fault).toEqual([]);
  }

  store.conditions = honoured;
  expect(await cacheInfo(server)).toMatch(/^200 StoreDir/);

  // The same objects, moved to a store that has not been tried.
  store.conditions = () => false;
  await server.restart(onS3(`${store.url}/elsewhere`));
  expect(await cacheInfo(server)).toMatch(REFUSED);
});

const unquoted = (write) => honoured({ ...write, ifMatch: write.ifMatch && `"${write.ifMatch}"` });

test("a store that wants If-Match unquoted, and MD5 on deletes, works", async () => {
  const store = await startSimpleStore();
  store.conditions = unquoted;
  store.deletes = (headers, body) =>
    (headers["content-md5"] !== createHash("md5").update(body).digest("base64") ||
      headers["x-amz-checksum-crc32"]) &&
    s3Error(400, "MissingContentMD5");
  const server = await startServer(onS3(store.url));
  expect(await cacheInfo(server)).toMatch(/^200 StoreDir/);
  expect([...store.objects.keys()]).toEqual(["format"]);

  // A new isolate makes no probe, and learns the form from its first swap.
  const { packedSince: _, ...older } = JSON.parse(store.objects.get("format"));
  store.objects.set("format", Buffer.from(JSON.stringify(older)));
  await server.restart();
  expect(await cacheInfo(server)).toMatch(/^200 StoreDir/);
  expect(JSON.parse(store.objects.get("format"))).toHaveProperty("packedSince");
});

test("a store that refuses a quoted If-Match and ignores an unquoted one is refused", async () => {
  const store = await startSimpleStore();
  store.conditions = (write) =>
    write.ifMatch ? write.ifMatch.includes('"') && FAILED : honoured(write);
  expect(await cacheInfo(await startServer(onS3(store.url)))).toMatch(REFUSED);
});

test("a store that does not delete is refused", async () => {
  const store = await startSimpleStore();
  const server = await startServer(onS3(store.url));
  store.deletes = () => s3Error(403, "AccessDenied");
  expect(await cacheInfo(server)).toMatch(
    /^500 this store does not let Narthex delete.*AccessDenied/,
  );
  expect([...store.objects.keys()]).toEqual([]);
  store.deletes = () => store.objects.size > 0 && s3Error(500, "InternalError");
  expect(await cacheInfo(server)).toMatch(/^503 this store does not let Narthex delete/);
  store.deletes = () => ({ body: "<DeleteResult/>" });
  expect(await cacheInfo(server)).toMatch(/^500 .*a deleted object is still there/);
  expect(store.objects.has("format")).toBe(false);
});
