import { EdgeCache } from "../../src/http/edge-cache.ts";
import worker from "../support/worker.ts";

/** Narthex as it would be if, like the pass-through, it left no copy of a NAR at the edge. */
EdgeCache.prototype.keepNar = (_cache, _name, source) => source;

export default worker;
