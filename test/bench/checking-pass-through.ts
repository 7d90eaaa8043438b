import zlib from "node:zlib";
import { fromWebStream } from "../../src/codec/streams.ts";
import passThrough from "./pass-through.ts";

/** The pass-through, plus the least code that checksums a NAR and leaves a copy in the edge cache. */
export default {
  async fetch(request, env, context) {
    const response = await passThrough.fetch(request, env, context);
    if (request.method !== "GET" || !request.url.includes("/nar/")) return response;
    const [client, copy] = [new IdentityTransformStream(), new IdentityTransformStream()];
    const writers = [client, copy].map(({ writable }) => writable.getWriter());
    async function pump() {
      for await (const piece of fromWebStream(response.body)) {
        zlib.crc32(piece);
        for (const writer of writers) await writer.write(piece);
      }
      for (const writer of writers) await writer.close();
    }
    context.waitUntil(
      Promise.all([pump(), caches.default.put(request.url, new Response(copy.readable, response))]),
    );
    return new Response(client.readable, response);
  },
};
