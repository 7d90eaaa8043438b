import { isNarName } from "../../nix/nar-name.ts";
import type { Use } from "../../store/status/usage.ts";
import { countUpload, countUse } from "../../store/status/usage.ts";
import { isNix } from "../clients.ts";
import type { Call, Route } from "../route.ts";

/** Nix substitutes by GET, and never by HEAD. */
export function count({ request, cache, inBackground }: Call, use: Use): void {
  const saving = cache && request.method !== "HEAD" && countUse(cache, use);
  if (saving) inBackground(saving);
}

/** `nix copy --to` asks for a narinfo before it uploads it, just as if it wanted the path. */
export function countingUploads(routes: readonly Route[]): Route[] {
  return routes.map((each) => ({
    ...each,
    handle(call) {
      const { request, url, cache } = call;
      const isUpload = request.method === "PUT" && url.pathname.endsWith(".narinfo");
      const saving = cache && isUpload && isNix(request) && countUpload(cache);
      if (saving) call.inBackground(saving);
      return each.handle(call);
    },
  }));
}

/** Counts the NAR files that these routes send. */
export function countingBytes(routes: readonly Route[]): Route[] {
  return routes.map((each) => ({
    ...each,
    async handle(call) {
      const answer = await each.handle(call);
      return answer instanceof Response && answer.ok ? counted(call, answer) : answer;
    },
  }));
}

/** A body of known length is left alone, so that it need not pass through JavaScript. */
function counted(call: Call, response: Response): Response {
  const length = response.headers.get("Content-Length");
  const name = call.url.pathname.split("/").at(-1) ?? "";
  const countBytes = (bytesServed: number): void => {
    // Only a large NAR can be a delta, and so only its downloads matter to repacking.
    const isLarge = bytesServed >= call.store.settings.packing.leastSaving;
    const file = isLarge && response.status === 200 && isNarName(name) ? name : undefined;
    count(call, { bytesServed, file });
  };
  if (length !== null) countBytes(Number(length));
  if (length !== null || !response.body) return response;
  let bytesServed = 0;
  const meter = new TransformStream<Uint8Array, Uint8Array>({
    transform(piece, controller) {
      bytesServed += piece.length;
      controller.enqueue(piece);
    },
    flush: () => countBytes(bytesServed),
  });
  // A relayed body is already encoded as its header says.
  const init = { status: response.status, headers: response.headers, encodeBody: "manual" };
  return new Response(response.body.pipeThrough(meter), init);
}
