import assert from "node:assert/strict";
import { PAGE_SIZE } from "../../src/bucket/bucket.ts";
import { DoubleCheckedBucket } from "../../src/bucket/double-checked.ts";
import { deleteAll, foldersIn, hasObjects, listAll, listLevel } from "../../src/bucket/objects.ts";
import { withPrefix } from "../../src/bucket/prefixed.ts";
import { probeStore } from "../../src/bucket/probe/probe.ts";
import { concat, EMPTY, equalBytes, KiB, MiB, toText, utf8 } from "../../src/codec/bytes.ts";
import { mapConcurrently, toArray } from "../../src/codec/concurrency.ts";
import { collect, streamOf } from "../../src/codec/streams.ts";
import { invalid } from "../../src/errors.ts";
import { inPieces, noise } from "../support/data.ts";

const textOf = async (bucket, key, range) => toText(await (await bucket.get(key, range)).bytes());
const keysOf = (objects) => objects.map(({ key }) => key);
const sized = (bytes) => ({ stream: inPieces(bytes, 100 * KiB), size: bytes.length });
const fill = (bucket, keys) => mapConcurrently(keys, (key) => bucket.put(key, utf8(key)));

async function assertHolds(bucket, key, bytes) {
  assert.ok(equalBytes(await collect((await bucket.get(key)).stream(), Infinity), bytes));
}

/**
 * What every bucket must do. Each case runs on Node and in workerd. It gets an empty bucket, and
 * perhaps a quicker way into the same objects.
 */
export const CONTRACT = {
  async "a miss is no error"(bucket) {
    assert.equal(await bucket.head("absent"), undefined);
    assert.equal(await bucket.get("absent"), undefined);
    assert.equal(await bucket.get("absent", { offset: 0, length: 1 }), undefined);
    assert.deepEqual((await bucket.list({ prefix: "" })).objects, []);
    await bucket.delete(["absent"]);
    await bucket.delete([]);
  },

  async "put, head, get and list agree"(bucket) {
    const etag = await bucket.put("a/b", utf8("-hello-").subarray(1, -1));
    const object = await bucket.get("a/b");
    const [listed] = (await bucket.list({ prefix: "a/" })).objects;
    for (const info of [object, listed, await bucket.head("a/b")]) {
      assert.deepEqual([info.key, info.size, info.etag], ["a/b", 5, etag]);
      assert.ok(Math.abs(info.writtenAt - Date.now()) < 600_000);
    }
    await object.discard();
    assert.equal(await textOf(bucket, "a/b"), "hello");
    assert.notEqual(await bucket.put("a/b", utf8("other")), etag);
  },

  async "an object may be empty"(bucket) {
    await bucket.put("bytes", EMPTY);
    await bucket.put("stream", sized(EMPTY));
    for (const key of ["bytes", "stream"]) {
      assert.equal((await bucket.head(key)).size, 0);
      assert.equal(await textOf(bucket, key), "");
      await assertHolds(bucket, key, EMPTY);
      await (await bucket.get(key)).discard();
    }
  },

  async "keys hold what store paths and realisations do"(bucket) {
    const keys = ["a b", "g++-1.0?x=y", "p%2Fq#r", "sha256:00!out", "x&<y>'\"", "é"];
    await fill(bucket, keys);
    assert.deepEqual(keysOf(await toArray(listAll(bucket, { prefix: "", limit: 2 }))), keys);
    for (const key of keys) assert.equal(await textOf(bucket, key), key);
    await bucket.delete(keys);
    assert.deepEqual((await bucket.list({ prefix: "" })).objects, []);
  },

  async "a range is cut at the end, and must begin inside"(bucket) {
    await bucket.put("digits", utf8("0123456789"));
    assert.equal(await textOf(bucket, "digits", { offset: 0, length: 1 }), "0");
    assert.equal(await textOf(bucket, "digits", { offset: 7, length: 100 }), "789");
    const object = await bucket.get("digits", { offset: 2, length: 3 });
    assert.equal(object.size, 10);
    assert.equal(toText(await collect(object.stream(), 3)), "234");
    // At exactly the end, miniflare's R2 fails an assertion of its own.
    const beyond = { offset: 11, length: 1 };
    await assert.rejects(bucket.get("digits", beyond), { code: "range-not-satisfiable" });
  },

  async "conditions hold"(bucket) {
    const first = await bucket.put("key", utf8("first"), "absent");
    assert.equal(await bucket.put("key", utf8("lost"), "absent"), undefined);
    assert.equal(await bucket.put("key", sized(utf8("lost")), "absent"), undefined);
    assert.ok(await bucket.put("key", utf8("second"), { etag: first }));
    assert.equal(await bucket.put("key", utf8("lost"), { etag: first }), undefined);
    assert.equal(await bucket.put("absent", utf8("lost"), { etag: first }), undefined);
    assert.equal(await textOf(bucket, "key"), "second");
  },

  async "a swap does not bring back what was deleted"(bucket) {
    const etag = await bucket.put("key", utf8("first"));
    await bucket.delete(["key"]);
    assert.equal(await bucket.put("key", utf8("lost"), { etag }), undefined);
    assert.equal(await bucket.head("key"), undefined);
  },

  async "it passes the probe, which leaves nothing"(bucket) {
    await probeStore(bucket);
    assert.equal(await hasObjects(bucket, ""), false);
  },

  async "one of several racing writers wins"(bucket) {
    const names = ["a", "b", "c", "d", "e"];
    const etags = await Promise.all(names.map((name) => bucket.put("key", utf8(name), "absent")));
    assert.deepEqual(
      names.filter((_, index) => etags[index]),
      [await textOf(bucket, "key")],
    );
  },

  async "a list honours prefix, after and limit"(bucket) {
    await fill(bucket, ["a", "b/1", "b/2", "b/3/x", "b0", "c"]);
    const page = async (options) => {
      const { objects, next } = await bucket.list({ prefix: "b/", ...options });
      return [keysOf(objects), next];
    };
    assert.deepEqual(await page({}), [["b/1", "b/2", "b/3/x"], undefined]);
    assert.deepEqual(await page({ limit: 2 }), [["b/1", "b/2"], "b/2"]);
    assert.deepEqual(await page({ after: "b/2" }), [["b/3/x"], undefined]);
    assert.deepEqual(await page({ after: "a", limit: 1 }), [["b/1"], "b/1"]);
    assert.deepEqual(await page({ after: "b0" }), [[], undefined]);
  },

  async "folders are listed, whatever their names and however small the pages"(bucket) {
    const folders = ["c/main-dev/", "c/main.0a/", "c/main/", "c/main0/", "c/team/"];
    const inside = folders.flatMap((folder) => ["a/1", "a/2", "b"].map((key) => folder + key));
    await fill(bucket, ["b/x", "c/loose", "d/x", ...inside]);
    for (const limit of [1, 2, undefined]) {
      assert.deepEqual(await foldersIn(bucket, { prefix: "c/", limit }), folders);
      const pages = await toArray(listLevel(bucket, { prefix: "c/", limit }));
      assert.deepEqual(keysOf(pages.flatMap(({ objects }) => objects)), ["c/loose"]);
    }
  },

  async "a list stays inside its prefix, and sees past emptied folders"(bucket) {
    const emptied = ["1", "2", "3", "4", "5"].map((name) => `c/u/${name}/x`);
    await fill(bucket, ["c/a/x", ...emptied, "c/u/6/x", "c/v/x"]);
    await bucket.delete(emptied);
    const found = await toArray(listAll(bucket, { prefix: "c/u/", after: "c/" }));
    assert.deepEqual(keysOf(found), ["c/u/6/x"]);
    assert.equal(await hasObjects(bucket, "c/u/"), true);
    assert.equal(await hasObjects(bucket, "c/u/1/"), false);
  },

  async "a list that is double-checked is the same list"(bucket) {
    const keys = ["0", "a.nar", "a.nar.zst", "b", "c"].map((name) => `c/nars/${name}`);
    await fill(bucket, ["c/nars-old/a", ...keys, "c/narsx/a", "c/narsx/b", "c/paths/a"]);
    const checked = new DoubleCheckedBucket(bucket);
    for (const limit of [1, 2, undefined])
      assert.deepEqual(keysOf(await toArray(listAll(checked, { prefix: "c/nars/", limit }))), keys);
  },

  async "more than a page is listed and deleted"(bucket, shortcut = bucket) {
    const keys = Array.from({ length: PAGE_SIZE + 3 }, (_, n) => `k${10_000 + n}`);
    await fill(shortcut, keys);
    assert.ok((await bucket.list({ prefix: "" })).objects.length <= PAGE_SIZE);
    assert.deepEqual(keysOf(await toArray(listAll(bucket, { prefix: "" }))), keys);
    await deleteAll(bucket, keys.slice(1));
    assert.deepEqual(keysOf(await toArray(listAll(bucket, { prefix: "" }))), [keys[0]]);
  },

  async "a body streams in and out"(bucket) {
    const bytes = noise(MiB + 1);
    await bucket.put("stream", sized(bytes));
    await assertHolds(bucket, "stream", bytes);
  },

  async "a stream that fails stores nothing, and its error is the one thrown"(bucket) {
    const failure = invalid("the source failed");
    async function* failing() {
      yield noise(200 * KiB);
      throw failure;
    }
    await assert.rejects(bucket.put("key", { stream: failing(), size: MiB }), failure);
    assert.equal(await bucket.head("key"), undefined);
  },

  async "a stream of another size than stated stores nothing"(bucket) {
    for (const size of [2, 4]) {
      const stream = streamOf(utf8("ab"), utf8("c"));
      await assert.rejects(bucket.put("key", { stream, size }), { code: "invalid" });
    }
    assert.equal(await bucket.head("key"), undefined);
  },

  async "parts come in any order, and make one object"(bucket) {
    const [head, tail] = [noise(5 * MiB), utf8("tail")];
    const upload = await bucket.createMultipart("whole");
    assert.equal(upload.key, "whole");
    await bucket.putPart(upload, 2, utf8("replaced"));
    const second = await bucket.putPart(upload, 2, tail);
    const first = await bucket.putPart(upload, 1, sized(head));
    assert.equal(await bucket.head("whole"), undefined);
    await bucket.completeMultipart(upload, [first, second]);
    await assertHolds(bucket, "whole", concat([head, tail]));
  },

  async "bad parts are refused"(bucket) {
    const upload = await bucket.createMultipart("whole");
    const parts = [
      await bucket.putPart(upload, 1, utf8("a")),
      await bucket.putPart(upload, 2, utf8("b")),
    ];
    await assert.rejects(bucket.completeMultipart(upload, parts), { code: "invalid" });
    const unknown = { number: 3, etag: parts[0].etag };
    await assert.rejects(bucket.completeMultipart(upload, [unknown]), { code: "invalid" });
    assert.equal(await bucket.head("whole"), undefined);
  },

  async "an aborted upload is gone"(bucket) {
    const upload = await bucket.createMultipart("whole");
    const part = await bucket.putPart(upload, 1, utf8("a"));
    await bucket.abortMultipart(upload);
    await bucket.abortMultipart(upload);
    await assert.rejects(bucket.putPart(upload, 2, utf8("b")), { code: "not-found" });
    await assert.rejects(bucket.completeMultipart(upload, [part]), { code: "not-found" });
  },

  async "a prefix is a folder of its own"(bucket) {
    const view = withPrefix(bucket, "/team/");
    await fill(bucket, ["team-b/x", "z"]);
    await fill(view, ["x"]);
    assert.deepEqual(keysOf((await view.list({ prefix: "" })).objects), ["x"]);
    assert.equal(await textOf(bucket, "team/x"), "x");
  },
};
