import type { R2Bucket, R2MultipartUpload, ReadableStream } from "@cloudflare/workers-types";
import { fromWebStream, toSizedWebStream } from "../../src/codec/streams.ts";
import { PACKS_PREFIX } from "../../src/store/documents/storage.ts";

// Runs inside the local Worker, and never in a deployment. miniflare reads an object that was
// written in parts through JavaScript, 4 KiB at a time, at a seventh of the speed of any other. So
// each pack is written once more in one piece.

type Handler = (event: unknown, env: { BUCKET: R2Bucket }, context: unknown) => unknown;

export function withFlatPacks(worker: Record<string, Handler>): Record<string, Handler> {
  const wrap =
    (handler: Handler): Handler =>
    (event, env, context) =>
      handler.call(worker, event, { ...env, BUCKET: flattening(env.BUCKET) }, context);
  return Object.fromEntries(Object.entries(worker).map(([name, handler]) => [name, wrap(handler)]));
}

function flattening(bucket: R2Bucket): R2Bucket {
  const resumeMultipartUpload = (key: string, uploadId: string): R2MultipartUpload => {
    const upload = bucket.resumeMultipartUpload(key, uploadId);
    if (!key.includes(PACKS_PREFIX)) return upload;
    return overriding(upload, {
      async complete(parts) {
        const completed = await upload.complete(parts);
        const object = await bucket.get(key);
        if (!object) return completed;
        const body = toSizedWebStream(fromWebStream(object.body as never), object.size);
        return (await bucket.put(key, body as unknown as ReadableStream)) ?? completed;
      },
    });
  };
  return overriding(bucket, { resumeMultipartUpload });
}

/** A binding's methods work only on the binding itself. */
function overriding<T extends object>(binding: T, overrides: Partial<T>): T {
  return new Proxy(binding, {
    get(target, name) {
      const value = Reflect.get(overrides, name) ?? Reflect.get(target, name);
      return typeof value === "function" ? value.bind(target) : value;
    },
  });
}
