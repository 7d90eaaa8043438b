import { systemClock } from "../../src/codec/clock.ts";
import { LOOPBACK_HOSTS } from "../../src/store/upstream/transfer.ts";
import { BODY_LIMIT, Production } from "./production.ts";
import { SkippingClock } from "./skipping-clock.ts";

const R2_ERRORS = {
  throttled: "Reduce your concurrent request rate for the same object. (10058)",
  fault: "We encountered an internal error. Please try again. (10001)",
  subrequests: "Too many API requests by single Worker invocation.",
};

const clock = new SkippingClock();

// Not an option of the Worker: with a false clock, a deployment could delete what is needed.
Object.assign(systemClock, { now: clock.now, sleep: clock.sleep });

// Settings in tests name real upstreams, and the Worker checks those.
const { fetch: send } = globalThis;
globalThis.fetch = async (target, init) => {
  const { hostname } = new URL(target.url ?? target);
  if (!LOOPBACK_HOSTS.includes(hostname)) throw new Error(`a test may not reach ${hostname}`);
  return send(target, init);
};

/** Wraps a Worker in production's limits. `Harness` steers them by POST to /__production/. */
export function underProduction(worker) {
  const production = new Production(clock, (kind) => new Error(R2_ERRORS[kind]));
  const controls = {
    set: (changes) => production.set(changes),
    tally: () => production.tally(),
    clock: (state) => void Object.assign(clock, state),
    jumps: () => clock.jumps,
    objects: ({ prefix }, { BUCKET }) => listObjects(BUCKET, prefix),
  };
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
      const [, control] = new URL(request.url).pathname.split("/__production/");
      if (control) return Response.json((await controls[control](await request.json(), env)) ?? {});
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

/** Here, since miniflare's proxy asks the Worker for each field of each object. */
async function listObjects(binding, prefix) {
  const objects = [];
  for (let page = { truncated: true }; page.truncated; ) {
    page = await binding.list({ prefix, cursor: page.cursor });
    for (const { key, size } of page.objects) objects.push({ key, size });
  }
  return objects;
}

/** Makes the times in an object or a listing those of the Worker's clock. */
function onClock(answer) {
  if (clock.jumps.length === 0) return answer;
  for (const object of answer?.objects ?? (answer?.uploaded ? [answer] : [])) {
    const value = new Date(clock.timeAt(object.uploaded.getTime()));
    Object.defineProperty(object, "uploaded", { value });
  }
  return answer;
}

function limitedBinding(binding, around) {
  const limit =
    (target, method, operation, keyOf = String) =>
    (...args) =>
      around({ operation, key: keyOf(args[0]) }, () => target[method](...args)).then(onClock);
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
