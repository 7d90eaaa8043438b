import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { MemoryBucket } from "../../src/bucket/memory.ts";
import { S3_SECRETS, s3Error, startStandIn } from "../bucket/s3.ts";
import { startServer } from "../support/server.ts";

// The faults that none of the servers in real-stores.test.ts has.

const onS3 = (endpoint) => ({
  settings: { s3: { bucket: "narthex", region: "auto", endpoint, path_style: true } },
  secrets: S3_SECRETS,
});

async function listing(objects, query) {
  const bucket = new MemoryBucket();
  for (const [key, body] of objects) await bucket.put(key, body);
  const page = await bucket.list({
    prefix: query.prefix,
    after: query["start-after"],
    limit: Number(query["max-keys"] ?? 1000),
    delimiter: query.delimiter,
    token: query["continuation-token"],
  });
  const next = page.next ?? page.token;
  const parts = [
    `<IsTruncated>${Boolean(next)}</IsTruncated>`,
    next ? `<NextContinuationToken>${next}</NextContinuationToken>` : "",
    page.objects.map(
      ({ key, etag }) => `<Contents><Key>${key}</Key><ETag>${etag}</ETag></Contents>`,
    ),
    (page.folders ?? []).map((each) => `<CommonPrefixes><Prefix>${each}</Prefix></CommonPrefixes>`),
  ];
  return { body: `<ListBucketResult>${parts.flat().join("")}</ListBucketResult>` };
}

/** A store that keeps objects, and treats conditions, deletes and lists as its properties say. */
async function startSimpleStore() {
  const objects = new Map();
  const store = {
    objects,
    conditions: honoured,
    deletes: () => false,
    lists: (query) => query,
    calls: [],
  };
  const etagOf = (body) => body && `"${createHash("md5").update(body).digest("hex")}"`;
  store.url = await startStandIn(({ method, url, headers }, body) => {
    const key = url.replace(/^.*?\/narthex\/|\?.*/g, "");
    const held = objects.get(key);
    const query = Object.fromEntries(new URL(url, store.url).searchParams);
    store.calls.push(`${method} ${key}`);
    if (query["list-type"]) return listing(objects, store.lists(query));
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

test("a store that lists wrongly is refused, and left empty", async () => {
  const store = await startSimpleStore();
  const server = await startServer(onS3(store.url));
  const nothing = { prefix: "nothing" };
  for (const [what, lists] of Object.entries({
    "a folder's keys": (query) => (query["start-after"]?.endsWith(".nar") ? nothing : query),
    "the keys after start-after": (query) =>
      query["start-after"]?.endsWith("/a") ? nothing : query,
    "the keys under a prefix": (query) => (query.prefix.endsWith("/") ? query : nothing),
    "folders by a delimiter": (query) => (query["continuation-token"] ? nothing : query),
  })) {
    store.lists = lists;
    expect(await cacheInfo(server)).toMatch(`500 this store does not list ${what}`);
    expect([...store.objects.keys()], what).toEqual([]);
  }
});

const changeFormat = (store, changes) => {
  const format = { ...JSON.parse(store.objects.get("format")), ...changes };
  store.objects.set("format", Buffer.from(JSON.stringify(format)));
};

test("a store that passed an earlier probe is probed again, once", async () => {
  const store = await startSimpleStore();
  const server = await startServer(onS3(store.url));
  const isProbedAtStart = async () => {
    await server.restart();
    store.calls.length = 0;
    expect(await cacheInfo(server)).toMatch(/^200 StoreDir/);
    return store.calls.some((call) => call.startsWith("PUT probes/"));
  };
  await cacheInfo(server);
  changeFormat(store, { stores: undefined, probed: [`${store.url}/narthex`] });
  expect([await isProbedAtStart(), await isProbedAtStart()]).toEqual([true, false]);
});

test.for([
  ["refuses", honoured, ["GET format", "GET format", "PUT format"]],
  [
    "takes",
    (write) => write.etag !== undefined && honoured(write),
    ["GET format", "GET format", "HEAD format", "PUT format"],
  ],
])(
  "a new isolate's swap on a store that %s If-Match on a missing key",
  async ([, conditions, calls]) => {
    const store = Object.assign(await startSimpleStore(), { conditions });
    const server = await startServer(onS3(store.url));
    await cacheInfo(server);
    changeFormat(store, { packedSince: undefined });
    await server.restart();
    store.calls.length = 0;
    await cacheInfo(server);
    expect(store.calls).toEqual(calls);
  },
);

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
  changeFormat(store, { packedSince: undefined });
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
