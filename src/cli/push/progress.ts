import { formatSize, plural } from "../../codec/quantities.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { fetchAsNix } from "../network/fetch.ts";
import type { Output } from "../output.ts";

const BAR_WIDTH = 24;
const REDRAW_INTERVAL = 100;

/** Counts what a push does, and with an `Output` shows it as a bar. */
export class Progress {
  /** Request bodies, retries included. */
  sentBytes = 0;
  readonly #output: Output | undefined;
  #paths = { done: 0, all: 0 };
  #narBytes = 0;
  #readBytes = 0;
  readonly #readByPath = new Map<StorePath, number>();
  #drawnAt = 0;

  constructor(output?: Output) {
    this.#output = output;
  }

  /** A `fetch` that adds to `sentBytes`. */
  readonly fetch: typeof fetch = async (url, init) => {
    const response = await fetchAsNix(url, init);
    this.sentBytes += Buffer.byteLength((init?.body ?? "") as string | Uint8Array);
    this.#draw();
    return response;
  };

  begin(paths: number, narBytes: number): void {
    this.#paths = { done: 0, all: paths };
    this.#narBytes = narBytes;
    this.#readBytes = 0;
    this.#readByPath.clear();
    this.#draw();
  }

  /** A NAR that is read a second time counts once. */
  readUpTo(path: StorePath, position: number): void {
    const before = this.#readByPath.get(path) ?? 0;
    this.#readByPath.set(path, Math.max(before, position));
    this.#readBytes += Math.max(position - before, 0);
    this.#draw();
  }

  published(): void {
    this.#paths.done++;
    this.#draw();
  }

  waiting(paths: number): void {
    this.#paths.all = 0;
    this.#output?.progress(`Waiting for the server to check ${plural(paths, "path")}`);
  }

  #draw(): void {
    const { done, all } = this.#paths;
    if (all === 0 || Date.now() - this.#drawnAt < REDRAW_INTERVAL) return;
    this.#drawnAt = Date.now();
    const filled = Math.floor(BAR_WIDTH * Math.min(this.#readBytes / this.#narBytes, 1));
    this.#output?.progress(
      `[${"#".repeat(filled).padEnd(BAR_WIDTH, "-")}] ${done}/${all} paths, ` +
        `${formatSize(this.#readBytes)} of ${formatSize(this.#narBytes)}, ` +
        `${formatSize(this.sentBytes)} sent`,
    );
  }
}
