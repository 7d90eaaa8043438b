import { describe, expect, test } from "vitest";
import { ThrottledError } from "../../src/bucket/bucket.ts";
import { requireConditionalWrites } from "../../src/bucket/probe/conditions.ts";
import { toText, utf8 } from "../../src/codec/bytes.ts";
import { streamOf } from "../../src/codec/streams.ts";
import { invalid } from "../../src/errors.ts";
import { refusal } from "../nix/mutations.ts";
import { faultyBucket, passing } from "./faults.ts";

const BYTES = utf8("bytes");

test("a passing fault is tried again", async () => {
  const { bucket, calls } = faultyBucket({ operation: "put", times: 2 }, { operation: "head" });
  await bucket.put("key", BYTES);
  expect(await bucket.head("key")).toMatchObject({ size: 5 });
  expect(calls).toEqual(["put", "put", "put", "head", "head"]);
});

test.each([passing(), new ThrottledError("slow down")])(
  "%s is given up in half a minute",
  async (error) => {
    const { bucket, calls, clock } = faultyBucket({ operation: "list", times: Infinity, error });
    const started = clock.now();
    await expect(bucket.list({ prefix: "" })).rejects.toBe(error);
    expect(calls).toHaveLength(10);
    expect(clock.now() - started).toBeLessThan(30_000);
  },
);

test("a refusal is final", async () => {
  const { bucket, calls } = faultyBucket({ operation: "put", error: invalid("no") });
  await expect(bucket.put("key", BYTES)).rejects.toThrow("no");
  expect(calls).toEqual(["put"]);
});

test("a throttled write waits out the second", async () => {
  const { bucket, clock } = faultyBucket({ operation: "put", error: new ThrottledError("slow") });
  const started = clock.now();
  await bucket.put("key", BYTES);
  expect(clock.now() - started).toBeGreaterThanOrEqual(1000);
});

test("a stream has one chance", async () => {
  const { bucket, calls } = faultyBucket({ operation: "put" });
  const sending = bucket.put("key", { stream: streamOf(BYTES), size: 5 });
  await expect(sending).rejects.toThrow(refusal("unavailable"));
  expect(calls).toEqual(["put"]);
});

test("a delete is repeated only if it certainly had no effect", async () => {
  const throttled = { operation: "delete", error: new ThrottledError("slow") };
  const { bucket, calls } = faultyBucket(throttled, { operation: "delete" });
  await expect(bucket.delete(["key"])).rejects.toThrow("a passing fault");
  expect(calls).toEqual(["delete", "delete"]);
});

test("a completion that failed yet took effect has succeeded, and a lost upload has not", async () => {
  const { bucket } = faultyBucket({ operation: "completeMultipart", after: true });
  const upload = await bucket.createMultipart("key");
  await bucket.completeMultipart(upload, [await bucket.putPart(upload, 1, BYTES)]);
  expect(await bucket.head("key")).toMatchObject({ size: 5 });
  const lost = bucket.completeMultipart({ key: "other", uploadId: "lost" }, []);
  await expect(lost).rejects.toThrow(refusal("not-found"));
});

test("faults do not make a sound store fail the probe of conditions", async () => {
  const { bucket, memory } = faultyBucket();
  const conditional = new Set();
  const put = memory.put.bind(memory);
  memory.put = async (key, body, condition) => {
    const etag = await put(key, body, condition);
    if (!condition || conditional.has(key)) return etag;
    conditional.add(key);
    throw passing();
  };
  await requireConditionalWrites(bucket);
  expect(conditional.size).toBe(4);
});

describe("a body that breaks off", () => {
  async function openBreaking() {
    const { bucket, memory } = faultyBucket();
    await memory.put("key", BYTES);
    const get = memory.get;
    memory.get = async (...args) => {
      memory.get = get;
      return { ...(await memory.get(...args)), bytes: () => Promise.reject(passing()) };
    };
    return { memory, object: await bucket.get("key", { offset: 1, length: 3 }) };
  }

  test("is fetched again", async () => {
    const { object } = await openBreaking();
    expect(toText(await object.bytes())).toBe("yte");
  });

  test("is not replaced by another version", async () => {
    const { memory, object } = await openBreaking();
    await memory.put("key", utf8("other"));
    await expect(object.bytes()).rejects.toThrow("a passing fault");
  });
});
