import worker from "../support/worker.ts";

// The Worker over a Cache API that notes its keys, and has the fault last posted to /__edge.

const keys = [];
let fault = "";

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const HOUR = 3_600_000;

const FAULTS = {
  "stalled match": () => pause(HOUR),
  "stalled put"(_, { body }) {
    body.getReader();
    return pause(HOUR);
  },
  async "crawling put"(_, { body }) {
    const reader = body.getReader({ mode: "byob" });
    while (!(await reader.read(new Uint8Array(4096))).done) await pause(600);
  },
};

for (const method of ["match", "put"]) {
  const real = Cache.prototype[method];
  Cache.prototype[method] = function (key, ...rest) {
    keys.push(key.url ?? key);
    return (fault.endsWith(method) ? FAULTS[fault] : real).call(this, key, ...rest);
  };
}

export default {
  ...worker,
  async fetch(request, env, context) {
    if (new URL(request.url).pathname !== "/__edge") return worker.fetch(request, env, context);
    fault = await request.text();
    return Response.json(keys.splice(0));
  },
};
