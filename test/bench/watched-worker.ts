import "./wasm-memories.ts";
import worker from "../support/worker.ts";
import { memories } from "./wasm-memories.ts";

/** Narthex, and the bytes of its wasm at /__wasm. */
export default {
  ...worker,
  fetch: (request, ...rest) =>
    request.url.endsWith("/__wasm")
      ? Response.json(memories.reduce((sum, { buffer }) => sum + buffer.byteLength, 0))
      : worker.fetch(request, ...rest),
};
