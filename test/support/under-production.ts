import { systemClock } from "../../src/codec/clock.ts";
import { BODY_LIMIT, Production } from "./production.ts";

const R2_ERRORS = {
  throttled: "Reduce your concurrent request rate for the same object. (10058)",
  fault: "We encountered an internal error. Please try again. (10001)",
  subrequests: "Too many API requests by single Worker invocation.",
};

/** Wraps a Worker in production's limits. A test steers them by POST to /__production. */
export function underProduction(worker) {
  const production = new Production(systemClock, (kind) => new Error(R2_ERRORS[kind]));
  const queue = (name, binding) =>
    binding && {
      async sendBatch(messages) {
        const { loseMessages } = production.settings;
        if (loseMessages !== true && loseMessages !== name) await binding.sendBatch(messages);
      },
    };
  const limited = (env) => ({
    ...env,
    BUCKET: limitedBinding(env.BUCKET, production.invocation()),
    JOBS: queue("JOBS", env.JOBS),
    TASKS: queue("TASKS", env.TASKS),
  });
  return {
    async fetch(request, env, context) {
      if (new URL(request.url).pathname === "/__production") {
        if (request.method === "GET") return Response.json(production.tally());
        production.set(await request.json());
        return Response.json({});
      }
      if (Number(request.headers.get("Content-Length")) > BODY_LIMIT) {
        await request.body.pipeTo(new WritableStream());
        return new Response("413 Payload Too Large", { status: 413 });
      }
      return worker.fetch(request, limited(env), context);
    },
    queue: (batch, env, context) => worker.queue(batch, limited(env), context),
    scheduled: (controller, env, context) => worker.scheduled(controller, limited(env), context),
  };
}

function limitedBinding(binding, around) {
  const limit =
    (target, method, operation, keyOf = String) =>
    (...args) =>
      around({ operation, key: keyOf(args[0]) }, () => target[method](...args));
  const multipart = (upload) => ({
    uploadId: upload.uploadId,
    uploadPart: limit(upload, "uploadPart", "putPart", () => upload.key),
    complete: limit(upload, "complete", "completeMultipart", () => upload.key),
    abort: limit(upload, "abort", "abortMultipart", () => upload.key),
  });
  return {
    head: limit(binding, "head", "head"),
    get: limit(binding, "get", "get"),
    put: limit(binding, "put", "put"),
    delete: limit(binding, "delete", "delete"),
    list: limit(binding, "list", "list", (options) => options.prefix),
    createMultipartUpload: limit(binding, "createMultipartUpload", "createMultipart"),
    resumeMultipartUpload: (key, id) => multipart(binding.resumeMultipartUpload(key, id)),
  };
}
