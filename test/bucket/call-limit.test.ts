import { expect, test } from "vitest";
import { R2Bucket } from "../../src/bucket/r2.ts";
import { RetryingBucket } from "../../src/bucket/retrying.ts";
import { translate } from "../../src/bucket/s3-errors.ts";
import { VirtualClock } from "../support/memory-store.ts";

const CURE = { code: "misconfigured", message: expect.stringContaining("limits.subrequests") };

test.for(["Too many API requests by single Worker invocation.", "Too many subrequests."])(
  "%s names its cure, and is not tried again",
  async (message) => {
    let calls = 0;
    const head = () => ++calls && Promise.reject(new Error(message));
    const bucket = new RetryingBucket(new R2Bucket({ head }), new VirtualClock());
    await expect(bucket.head("key")).rejects.toMatchObject(CURE);
    expect(calls).toBe(1);
    expect(translate(new Error(message))).toMatchObject(CURE);
  },
);
