import { sumOf } from "../../codec/quantities.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { deferred } from "./turns.ts";

/** A download that runs ahead of its reader. */
export interface Spooled {
  /** May be read once. A failure of the download comes after the bytes that preceded it. */
  readonly bytes: ByteStream;
  /** Resolves when the download is over, however it ended. */
  readonly ended: Promise<void>;
}

/** Holds what has been downloaded and not yet read, in memory and up to a bound. */
export class Spool {
  readonly #capacity: number;
  #held = 0;
  #changed = deferred<void>();

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  /** A download whose reader is waiting goes on even if the spool is full, so that none can block another. */
  ahead(source: ByteStream): Spooled {
    const queue: Uint8Array[] = [];
    let state: "running" | "ended" | "abandoned" | { failure: unknown } = "running";
    let isAwaited = false;
    let arrived = deferred<void>();
    const fill = async (): Promise<void> => {
      for await (const piece of source) {
        if (state === "abandoned") return;
        queue.push(piece);
        this.#held += piece.length;
        isAwaited = false;
        arrived.resolve();
        await this.untilRoom(() => isAwaited || state === "abandoned");
      }
    };
    const ended = fill()
      .then(
        () => "ended" as const,
        (failure) => ({ failure }),
      )
      .then((outcome) => {
        state = outcome;
        arrived.resolve();
      });
    const release = (pieces: readonly Uint8Array[]): void =>
      this.release(sumOf(pieces, ({ length }) => length));
    async function* read(): ByteStream {
      try {
        while (queue.length > 0 || state === "running") {
          const pieces = queue.splice(0, 1);
          isAwaited = pieces.length === 0;
          if (isAwaited) arrived = deferred();
          release(pieces);
          if (isAwaited) await arrived.promise;
          yield* pieces;
        }
        if (typeof state === "object") throw state.failure;
      } finally {
        state = "abandoned";
        release(queue.splice(0));
      }
    }
    return { bytes: read(), ended };
  }

  async untilRoom(isUrgent: () => boolean): Promise<void> {
    while (this.#held >= this.#capacity && !isUrgent()) await this.#changed.promise;
  }

  /** Also has whoever waits look again at whether it has become urgent. */
  release(bytes = 0): void {
    this.#held -= bytes;
    const changed = this.#changed;
    this.#changed = deferred();
    changed.resolve();
  }
}
