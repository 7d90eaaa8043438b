import { withPrefix } from "../../src/bucket/prefixed.ts";
import { R2Bucket } from "../../src/bucket/r2.ts";
import { RetryingBucket } from "../../src/bucket/retrying.ts";
import { S3Bucket } from "../../src/bucket/s3.ts";
import { LAYOUTS } from "../../src/castore/layout.ts";
import { randomId, toText, utf8 } from "../../src/codec/bytes.ts";
import { systemClock } from "../../src/codec/clock.ts";
import { openFormat } from "../../src/store/format.ts";
import { CONTRACT } from "./contract.ts";

const CALLS = {
  get: async (bucket) => toText(await (await bucket.get("key")).bytes()),
  range: async (bucket) =>
    toText(await (await bucket.get("key", { offset: 1, length: 2 })).bytes()),
  put: (bucket) => bucket.put("key", utf8("x"), { etag: "1" }),
  list: (bucket) => bucket.list({ prefix: "" }),
  folder: (bucket) => bucket.list({ prefix: "folder/" }),
  delete: (bucket) => bucket.delete(["key"]),
  complete: (bucket) => bucket.completeMultipart({ key: "key", uploadId: "1" }, []),
};

/** Runs a case of the contract, or one call, on R2 or on the S3 bucket that the body describes. */
export default {
  async fetch(request, env) {
    const { s3, isReal, contract, call } = await request.json();
    const r2 = new R2Bucket(env.BUCKET);
    const bucket = s3 ? new S3Bucket(s3) : r2;
    const folder = randomId();
    try {
      // As the Worker does, so that the backend learns the store's quirks. A SeaweedFS that has
      // just started may answer a conditional write with "try again".
      if (isReal) {
        const retrying = new RetryingBucket(bucket, systemClock);
        await openFormat(retrying, LAYOUTS.default, systemClock, `${s3.endpoint}/${s3.bucket}`);
      }
      const work = contract
        ? CONTRACT[contract](withPrefix(bucket, folder), withPrefix(isReal ? bucket : r2, folder))
        : CALLS[call](bucket);
      return Response.json({ result: await work });
    } catch (error) {
      const { code, message, stack } = error;
      return Response.json({ error: { type: error.constructor.name, code, message, stack } });
    }
  },
};
