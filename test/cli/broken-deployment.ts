import worker from "../../functions/index.ts";
import { underProduction } from "../support/under-production.ts";

// The Worker behind an edge that can be broken, by POST of a fault's name to /__break.

const inner = underProduction(worker);
const remembered = new Map();
let fault = "";

for (const method of ["match", "put"]) {
  const real = Cache.prototype[method];
  Cache.prototype[method] = async function (key, ...rest) {
    const isOff = fault === "no edge cache" || (fault === "no copies" && /\/copy\//.test(key));
    return isOff ? undefined : real.call(this, key, ...rest);
  };
}

function changed(request, change) {
  const copy = new Request(request);
  change(copy.headers);
  return copy;
}

async function rewritten(response, change) {
  return new Response(change(new Uint8Array(await response.arrayBuffer())), response);
}

const flipLast = (bytes) => bytes.map((byte, at) => (at === bytes.length - 9 ? byte ^ 1 : byte));
const isNarRead = ({ method, url }) => method === "GET" && url.includes("/nar/");

const FAULTS = {
  "no ranges": (request, pass) => pass(changed(request, (headers) => headers.delete("Range"))),
  "altered downloads": async (request, pass) =>
    isNarRead(request) ? rewritten(await pass(request), flipLast) : pass(request),
  "altered parts": async (request, pass) => {
    if (!request.url.includes("partNumber=1")) return pass(request);
    const body = flipLast(new Uint8Array(await request.arrayBuffer()));
    return pass(new Request(request, { body }));
  },
  "stripped signatures": async (request, pass) => {
    const response = await pass(request);
    if (request.method !== "GET" || !request.url.endsWith(".narinfo")) return response;
    return new Response((await response.text()).replace(/^Sig: .*\n/gm, ""), response);
  },
  "altered signed headers": (request, pass) =>
    pass(changed(request, (headers) => headers.delete("X-Amz-Content-Sha256"))),
  "a cache in front": async (request, pass) => {
    if (!isNarRead(request) || request.headers.has("Range")) return pass(request);
    if (!request.headers.has("Authorization")) return new Response(remembered.get(request.url));
    return rewritten(await pass(request), (bytes) => remembered.set(request.url, bytes) && bytes);
  },
  "no parts": (request, pass) =>
    request.url.includes("?uploads") ? new Response(null, { status: 405 }) : pass(request),
  "small bodies only": async (request, pass) => {
    if (Number(request.headers.get("Content-Length")) < 500_000) return pass(request);
    await request.arrayBuffer();
    return new Response(null, { status: 413 });
  },
  "idle deletes": (request, pass) =>
    request.method === "DELETE" ? Response.json({ deleted: [] }) : pass(request),
  "an older Worker": (request, pass) =>
    request.url.includes("/health/")
      ? pass(new Request(new URL("/a/b/c", request.url)))
      : pass(request),
};

export default {
  ...inner,
  async fetch(request, env, context) {
    if (new URL(request.url).pathname === "/__break") {
      fault = await request.text();
      return new Response(null);
    }
    const pass = (passed) => inner.fetch(passed, env, context);
    return FAULTS[fault]?.(request, pass) ?? pass(request);
  },
};
