import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { MemoryBucket } from "../../src/bucket/memory.ts";
import type { Harness } from "../support/harness.ts";
import { testOnStore } from "../support/real-s3.ts";
import { startSharedServer } from "../support/server.ts";
import { CONTRACT } from "./contract.ts";
import { S3_CREDENTIALS, s3EndpointOf, s3Error, startStandIn } from "./s3.ts";

let server: Harness;

beforeAll(async () => {
  const entry = join(import.meta.dirname, "worker.ts");
  server = await startSharedServer({ entry, s3Credentials: S3_CREDENTIALS, skipWaitsUpTo: 0 });
});

const inWorkerd = async (json) => (await server.fetch("/", { method: "POST", json })).json();

const s3 = (changes = {}) => ({
  ...S3_CREDENTIALS,
  bucket: "narthex",
  region: "auto",
  endpoint: s3EndpointOf(server),
  pathStyle: true,
  ...changes,
});

describe.each(Object.keys(CONTRACT))("%s", (contract) => {
  test("memory", () => CONTRACT[contract](new MemoryBucket()));
  test("R2", async () => expect(await inWorkerd({ contract })).toEqual({}));
  test("miniflare's S3", async () => expect(await inWorkerd({ contract, s3: s3() })).toEqual({}));
  for (const kind of ["MinIO", "SeaweedFS"])
    testOnStore(kind, kind, async ({ options }) =>
      expect(await inWorkerd({ contract, s3: options, isReal: true })).toEqual({}),
    );
});

describe("S3's replies", () => {
  const callWith = async (call, reply) =>
    inWorkerd({ call, s3: s3({ endpoint: await startStandIn(reply) }) });

  test.each([
    [{ secretAccessKey: "wrong" }, /SignatureDoesNotMatch/],
    [{ bucket: "absent" }, /NoSuchBucket/],
  ])("%j is a mistake of configuration", async (changes, reason) => {
    for (const call of ["get", "put", "list"]) {
      const { error } = await inWorkerd({ call, s3: s3(changes) });
      expect(error).toMatchObject({
        code: "misconfigured",
        message: expect.stringMatching(reason),
      });
    }
  });

  const refusedKey = "<DeleteResult><Error><Code>AccessDenied</Code></Error></DeleteResult>";

  test.each([
    ["SlowDown", "put", s3Error(503, "SlowDown"), { type: "ThrottledError" }],
    ["a race", "put", s3Error(409, "ConditionalRequestConflict"), { code: "unavailable" }],
    ["a fault", "get", s3Error(500, "InternalError"), { code: "unavailable" }],
    ["a timeout", "put", s3Error(400, "RequestTimeout"), { code: "unavailable" }],
    ["another region", "get", s3Error(301, "PermanentRedirect"), { code: "misconfigured" }],
    ["a gateway's page", "list", { status: 502, body: "<p>Bad<br>" }, { code: "unavailable" }],
    ["a dropped connection", "get", undefined, { code: "unavailable" }],
    ["a late failure", "complete", s3Error(200, "InternalError"), { code: "unavailable" }],
    ["a key that may not go", "delete", { body: refusedKey }, { code: "misconfigured" }],
    ["an ignored range", "range", { body: "whole" }, { code: "misconfigured" }],
    ["a write without an ETag", "put", {}, { code: "misconfigured" }],
    ["a page that is no list", "list", { body: "<html></html>" }, { code: "misconfigured" }],
    [
      "a list that cannot go on",
      "list",
      { body: "<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>" },
      { code: "misconfigured" },
    ],
    [
      "a key from outside the prefix",
      "folder",
      {
        body: "<ListBucketResult><IsTruncated>false</IsTruncated><Contents><Key>other</Key></Contents></ListBucketResult>",
      },
      { code: "misconfigured" },
    ],
  ])("%s", async (_, call, reply, expected) => {
    const { error } = await callWith(call, () => reply);
    expect(error).toMatchObject({ ...expected, message: expect.stringMatching(/^S3: [^\n]+$/) });
  });

  test("If-Match on a missing key is a failed condition", async () => {
    expect(await callWith("put", () => s3Error(404, "NoSuchKey"))).toEqual({});
  });

  test("an empty page is followed by its token", async () => {
    const { result } = await callWith("list", ({ url }) => {
      const page = url.includes("continuation-token=on")
        ? "<IsTruncated>false</IsTruncated><Contents><Key>found</Key></Contents>"
        : "<IsTruncated>true</IsTruncated><NextContinuationToken>on</NextContinuationToken>";
      return { body: `<ListBucketResult>${page}</ListBucketResult>` };
    });
    expect(result).toMatchObject({ objects: [{ key: "found" }] });
  });

  test("requests are signed, and pass by Cloudflare's cache", async () => {
    const { result } = await callWith("get", ({ headers }) => ({ body: JSON.stringify(headers) }));
    expect(JSON.parse(result)).toMatchObject({
      authorization: expect.stringMatching(/^AWS4-HMAC-SHA256 Credential=test-key\/\d+\/auto\/s3/),
      "cache-control": "no-cache",
    });
  });
});
