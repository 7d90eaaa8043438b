import { createReadStream, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as s3 from "@aws-sdk/client-s3";
import { expect, test } from "vitest";
import { s3CredentialsOf } from "../../src/auth/tokens.ts";
import { MiB } from "../../src/codec/bytes.ts";
import { noise } from "../support/data.ts";
import { testNix } from "../support/nix.ts";
import { makePath } from "../support/paths.ts";
import { run } from "../support/processes.ts";
import { BODY_LIMIT } from "../support/production.ts";
import { scratch, testWith } from "../support/programs.ts";
import { startServer } from "../support/server.ts";

const path = makePath("two-parts", noise(6 * MiB));
const parts = [path.file.subarray(0, 5 * MiB), path.file.subarray(5 * MiB)];

function sdk(server, token = server.token, Key = path.url) {
  const client = new s3.S3Client({
    endpoint: server.url,
    region: "auto",
    forcePathStyle: true,
    maxAttempts: 1,
    credentials: s3CredentialsOf(token),
  });
  const send = (Command, input) => client.send(new Command({ Bucket: "main", Key, ...input }));
  const sendParts = async (bodies) => {
    const { UploadId } = await send(s3.CreateMultipartUploadCommand);
    const Parts = [];
    for (const [index, Body] of bodies.entries()) {
      const { ETag } = await send(s3.UploadPartCommand, { UploadId, PartNumber: index + 1, Body });
      Parts.push({ PartNumber: index + 1, ETag });
    }
    return { UploadId, MultipartUpload: { Parts } };
  };
  const upload = async (bodies) => send(s3.CompleteMultipartUploadCommand, await sendParts(bodies));
  const putNarinfo = () =>
    send(s3.PutObjectCommand, { Key: `${path.hash}.narinfo`, Body: path.narinfoText });
  return { send, sendParts, upload, putNarinfo };
}

testNix("newest", "a NAR above Cloudflare's body limit goes in by s3://", async (machine) => {
  const server = await startServer({ settings: { zstd_level: 1 } });
  const block = noise(8 * MiB);
  const large = makePath("large", Buffer.concat(Array(12).fill(block)));
  expect(large.nar.length).toBeGreaterThan(BODY_LIMIT);
  const writer = machine(server);
  await writer.register(large);
  const refused = await writer.attempt(
    "copy",
    "--to",
    `${server.url}?compression=none`,
    large.storePath,
  );
  expect(refused.stderr).toContain("413");

  const options =
    "compression=none&multipart-upload=true&multipart-threshold=50000000&multipart-chunk-size=20000000";
  await writer.push(`s3://main?endpoint=${server.url}&${options}`, large);
  expect(await server.settle()).toMatchObject({ rejected: 0, unchunked: 0 });
  const reader = machine(server);
  await reader.pull(server.url, large);
  expect(Buffer.compare(await reader.dump(large), large.nar)).toBe(0);
});

testNix(
  "newest",
  "a threshold so low that even the narinfo goes in parts works too",
  async (machine) => {
    const server = await startServer();
    const writer = machine(server);
    await writer.register(path);
    await writer.push(
      `s3://main?endpoint=${server.url}&compression=none&multipart-upload=true&multipart-threshold=1`,
      path,
    );
    expect(await server.settle()).toMatchObject({ rejected: 0 });
    expect((await server.narinfo(path.hash)).Compression).toBe("zstd");
    expect(await server.keys("caches/main/scratch/")).toEqual([]);
  },
);

test("the AWS SDK uploads in parts, and as a framed stream, with credentials from a token", async () => {
  const server = await startServer({
    production: {
      faults: [
        { operation: "putPart", key: "", times: 2 },
        { operation: "completeMultipart", key: "", times: 1, after: true },
      ],
    },
  });
  const client = sdk(server, await server.mint(["write:main"]));
  await client.upload(parts);
  await client.putNarinfo();
  expect(await server.settle()).toMatchObject({ rejected: 0 });
  expect((await server.narinfo(path.hash)).Compression).toBe("zstd");

  const streamed = makePath("streamed", noise(200_000));
  const file = join(scratch(), "file");
  writeFileSync(file, streamed.file);
  await client.send(s3.PutObjectCommand, { Key: streamed.url, Body: createReadStream(file) });
  expect(Buffer.compare(await server.bytes(`/${streamed.url}`), streamed.file)).toBe(0);

  const Key = `realisations/sha256:${"0".repeat(64)}!out.doi`;
  const Body = JSON.stringify({
    id: Key.slice(13, -4),
    outPath: path.path,
    signatures: [],
    dependentRealisations: {},
  });
  await client.send(s3.PutObjectCommand, { Key, Body });
  expect(await server.status(`/${Key}`)).toBe(200);
});

test("parts that do not hash to the file's name withdraw the path, and a right push follows", async () => {
  const server = await startServer();
  const client = sdk(server);
  await client.upload([parts[0], noise(parts[1].length, "wrong")]);
  await client.putNarinfo();
  expect(await server.settle()).toMatchObject({ rejected: 1 });
  expect(await server.status(`/${path.url}`, { method: "HEAD" })).toBe(404);

  await client.upload(parts);
  await client.putNarinfo();
  expect(await server.settle()).toMatchObject({ rejected: 0 });
  expect(await server.narinfo(path.hash)).toBeDefined();
});

test("failures come as S3's errors", async () => {
  const server = await startServer({ settings: { caches: { other: {} } } });
  const client = sdk(server);
  const failure = (promise) => promise.catch(({ name, message }) => `${name}: ${message}`);
  const begun = await client.sendParts([parts[1], parts[1]]);
  expect(await failure(client.send(s3.CompleteMultipartUploadCommand, begun))).toMatch(
    /^InvalidRequest: .*smaller/,
  );
  expect(
    await failure(client.send(s3.AbortMultipartUploadCommand, { ...begun, Bucket: "other" })),
  ).toMatch(/^NoSuchUpload/);
  await client.send(s3.AbortMultipartUploadCommand, begun);
  expect(await failure(client.send(s3.CompleteMultipartUploadCommand, begun))).toMatch(
    /^NoSuchUpload/,
  );
  expect(await failure(sdk(server, await server.mint(["read:main"])).upload(parts))).toMatch(
    /^AccessDenied: .*lacks the permission write:main/,
  );
  expect(await failure(sdk(server, `${server.token}x`).upload(parts))).toMatch(
    /^AccessDenied: .*does not match/,
  );
  expect(
    await failure(
      client.send(s3.PutObjectCommand, { Body: path.file, ContentMD5: "AAAAAAAAAAAAAAAAAAAAAA==" }),
    ),
  ).toMatch(/Content-MD5/);
  expect(await server.keys("caches/")).toEqual([]);
});

test("collection aborts an abandoned upload, but not one within its grace", async () => {
  const server = await startServer({ production: { throttle: false } });
  const client = sdk(server);
  const begun = await client.sendParts(parts);
  expect((await server.collect({ graceSeconds: 3600 })).removed.uploads).toBe(0);
  await server.tally();
  expect((await server.collect()).removed.uploads).toBe(1);
  expect((await server.tally()).calls.map(({ operation }) => operation)).toContain(
    "abortMultipart",
  );
  await expect(client.send(s3.CompleteMultipartUploadCommand, begun)).rejects.toMatchObject({
    name: "NoSuchUpload",
  });
});

testWith(["curl"], "curl --aws-sigv4 uploads in parts", async () => {
  const server = await startServer();
  const { accessKeyId, secretAccessKey } = s3CredentialsOf(server.token);
  const curl = async (method, key, input) => {
    const signing = [
      "--aws-sigv4",
      "aws:amz:auto:s3",
      "--user",
      `${accessKeyId}:${secretAccessKey}`,
    ];
    const sending = [
      "-H",
      "x-amz-content-sha256: UNSIGNED-PAYLOAD",
      "--data-binary",
      "@-",
      "-X",
      method,
    ];
    return (
      await run(
        "curl",
        ["-isS", "--fail-with-body", ...signing, ...sending, `${server.url}/main/${key}`],
        { input },
      )
    ).stdout;
  };
  const [, id] = /<UploadId>(\w+)</.exec(await curl("POST", `${path.url}?uploads=`, ""));
  let list = "";
  for (const [index, part] of parts.entries()) {
    const [, etag] = /^ETag: (.*)\r/im.exec(
      await curl("PUT", `${path.url}?partNumber=${index + 1}&uploadId=${id}`, part),
    );
    list += `<Part><PartNumber>${index + 1}</PartNumber><ETag>${etag}</ETag></Part>`;
  }
  await curl(
    "POST",
    `${path.url}?uploadId=${id}`,
    `<CompleteMultipartUpload>${list}</CompleteMultipartUpload>`,
  );
  await curl("PUT", `${path.hash}.narinfo`, path.narinfoText);
  expect(await server.settle()).toMatchObject({ rejected: 0 });
  expect((await server.narinfo(path.hash)).Compression).toBe("zstd");
});

testWith(["curl"], "a signature holds over headers that the edge rewrites", async () => {
  const server = await startServer();
  const { accessKeyId, secretAccessKey } = s3CredentialsOf(server.token);
  const put = async (header, secret = secretAccessKey) => {
    const signing = ["--aws-sigv4", "aws:amz:auto:s3", "--user", `${accessKeyId}:${secret}`];
    const headers = ["-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD", "-H", header];
    const sending = ["-X", "PUT", "-d", "x", `${server.url}/main/nix-cache-info`];
    return (
      await run("curl", ["--compressed", "-sw", "%{http_code}", ...signing, ...headers, ...sending])
    ).stdout;
  };
  for (const header of [
    "Accept-Encoding: zstd, br, gzip, deflate, bzip2, xz",
    "Accept-Encoding: identity",
    "Accept-Encoding: lz4;q=0.5,  gzip",
    "Expect: 100-continue",
    "Connection: close",
  ]) {
    expect(await put(header), header).toMatch(/200$/);
    expect(await put(header, "wrong"), header).toMatch(/does not match.*401$/s);
  }
});

test("other S3 operations are NotImplemented, and change nothing", async () => {
  const server = await startServer();
  const log = `log/${makePath("built.drv", "").path}`;
  const { send } = sdk(server, server.token, log);
  await send(s3.PutObjectCommand, { Body: "the log" });
  const others = {
    ListBuckets: {},
    ListObjects: {},
    ListObjectsV2: {},
    CreateBucket: {},
    DeleteBucket: {},
    GetBucketLocation: {},
    ListMultipartUploads: {},
    ListParts: { UploadId: "x" },
    DeleteObject: {},
    DeleteObjects: { Delete: { Objects: [{ Key: log }] } },
    CopyObject: { CopySource: "main/nix-cache-info" },
    UploadPartCopy: { CopySource: "main/nix-cache-info", UploadId: "x", PartNumber: 1 },
    GetObjectAcl: {},
    PutObjectAcl: { ACL: "private" },
    PutObjectTagging: { Tagging: { TagSet: [] } },
    PutObject: { Key: "holiday.jpg", Body: "x" },
  };
  for (const [name, input] of Object.entries(others)) {
    await expect(send(Reflect.get(s3, `${name}Command`), input), name).rejects.toMatchObject({
      name: "NotImplemented",
      $metadata: { httpStatusCode: 501 },
    });
  }
  expect(await server.status("/main?list-type=2")).toBe(501);
  expect(await (await send(s3.GetObjectCommand)).Body.transformToString()).toBe("the log");
  await expect(send(s3.GetObjectCommand, { Key: "holiday.jpg" })).rejects.toMatchObject({
    name: "NoSuchKey",
  });
});

test("a log whose derivation's name looks like an S3 query is a log", async () => {
  const server = await startServer();
  const url = `/log/${"0".repeat(32)}-source.tar.gz?versionId=3.drv`;
  expect(await server.status(url, { method: "PUT", body: "built" })).toBe(200);
  expect(await (await server.fetch(url)).text()).toBe("built");
});
