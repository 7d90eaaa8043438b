import type { NarthexClient } from "../../client/client.ts";
import type { PatchAnswer } from "../../client/downloads.ts";
import { KiB, MiB } from "../../codec/bytes.ts";
import { SECOND } from "../../codec/clock.ts";
import { sumOf } from "../../codec/quantities.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { streamOf, tap } from "../../codec/streams.ts";
import {
  LEAST_PATCHED_BYTES,
  MAX_BATCHED_FILE_BYTES,
  MAX_PULLED_NAR_BYTES,
  MAX_PULLED_TOGETHER,
} from "../../contract/limits.ts";
import type { PatchWish } from "../../contract/patch-wish.ts";
import { hasCode } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { NarInfo } from "../../nix/narinfo.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { hashPart } from "../../nix/store-path.ts";
import type { LocalPath } from "./daemon.ts";
import type { Unmade } from "./encoder-or-link.ts";
import { EncoderOrLink, USUAL_ENCODING_RATE } from "./encoder-or-link.ts";
import { ownFileOf } from "./narinfos.ts";
import { Spool } from "./spool.ts";
import type { Deferred } from "./turns.ts";
import { deferred, Turns } from "./turns.ts";

const REQUESTS_AT_ONCE = 32;
const SPOOL_BYTES = 64 * MiB;
/** A request makes six reads at a time. */
const FEWEST_TOGETHER = 6;
/** How much of a file shows the link's speed, and for how long at most. */
const SAMPLE = { bytes: 4 * MiB, time: SECOND / 2 };

export interface Wanted {
  readonly info: NarInfo;
  /** Best first. */
  readonly bases: readonly LocalPath[];
}

/** What arrives for a path. Nothing if its download has failed before it began. */
export type Arrival = { readonly kind: "patch" | "file"; readonly bytes: ByteStream } | undefined;

interface Entry extends Wanted {
  readonly arrival: Deferred<Arrival>;
  isNeeded: boolean;
  /** Starts its download out of turn, if that has not begun. */
  hurry(): void;
}

/** Downloads paths ahead of whoever installs them: small ones together, and as patches where it can. */
export class Prefetcher {
  /** Of patches and files, whether or not they were used. */
  downloadedBytes = 0;
  readonly #client: NarthexClient;
  readonly #entries = new Map<StorePath, Entry>();
  readonly #spool = new Spool(SPOOL_BYTES);
  readonly #turns = new Turns(REQUESTS_AT_ONCE);
  readonly #unmade: EncoderOrLink;
  readonly #files = new WeakMap<Unmade, string>();
  #mayEncode = true;
  #unkept: PatchWish[] = [];

  constructor(client: NarthexClient) {
    this.#client = client;
    this.#unmade = new EncoderOrLink(
      (largest) => this.#measureLink(largest),
      client.http.clock.now,
    );
  }

  /** References first. */
  add(wanted: readonly Wanted[]): void {
    const entries = wanted
      .filter(({ info }) => !this.has(info.path))
      .map((each): Entry => ({ ...each, arrival: deferred(), isNeeded: false, hurry: () => {} }));
    const small = entries.filter(({ info }) => isSmall(info));
    // Batches that kept the server encoding for over a second would hold up all else.
    const encode = sumOf(small.filter(wishOf), ({ info }) => info.narSize) <= USUAL_ENCODING_RATE;
    const batches = new Map(dealt(small).map((batch) => [batch[0], batch]));
    for (const entry of entries) {
      this.#entries.set(entry.info.path, entry);
      const batch = batches.get(entry);
      if (batch) this.#enqueue(batch, () => this.#fetchTogether(batch, encode));
      else if (!isSmall(entry.info)) this.#enqueue([entry], () => this.#fetchAlone(entry));
    }
  }

  has(path: StorePath): boolean {
    return this.#entries.has(path);
  }

  /** Once for each time that the path was added. */
  take(path: StorePath): Promise<Arrival> {
    const entry = this.#entries.get(path);
    if (!entry) return Promise.resolve(undefined);
    this.#entries.delete(path);
    entry.isNeeded = true;
    entry.hurry();
    this.#spool.release();
    return entry.arrival.promise;
  }

  /** Not ahead, and not through the spool. */
  wholeFile({ url }: NarInfo): ByteStream {
    return this.#counted(this.#client.downloads.narFile(url));
  }

  /** The patches that the cache could keep, and does not. Each is told once. */
  takeUnkept(): PatchWish[] {
    return this.#unkept.splice(0);
  }

  #enqueue(entries: readonly Entry[], fetch: () => Promise<void>): void {
    let running: Promise<void> | undefined;
    const run = (): Promise<void> => {
      // Whoever takes the path then asks for it alone, and hears what is wrong.
      running ??= fetch().catch(() => {
        for (const { arrival } of entries) arrival.resolve(undefined);
      });
      return running;
    };
    for (const entry of entries) entry.hurry = run;
    this.#turns.take(() => this.#spool.untilRoom(() => running !== undefined).then(run));
  }

  async #fetchTogether(entries: readonly Entry[], encode: boolean): Promise<void> {
    const asked = entries.map((entry) => ({
      file: ownFileOf(entry.info) as NarName,
      patch: wishOf(entry),
    }));
    let index = 0;
    for await (const { kind, bytes, couldBeKept } of this.#client.downloads.batch(asked, {
      encode,
    })) {
      const [entry, wish] = [entries[index] as Entry, asked[index++]?.patch];
      if (couldBeKept && wish) this.#unkept.push(wish);
      if (kind === "nothing") entry.arrival.resolve(undefined);
      else this.#deliver(entry, kind, this.#counted(streamOf(bytes)));
    }
  }

  async #fetchAlone(entry: Entry): Promise<void> {
    const wish = wishOf(entry);
    const patch = wish && (await this.#client.downloads.patch(wish).catch(() => "none" as const));
    if (typeof patch === "object") return this.#deliver(entry, "patch", this.#counted(patch));
    if (!wish || patch === "none") return this.#takeWhole(entry);
    this.#unkept.push(wish);
    if (!this.#mayEncode) return this.#takeWhole(entry);
    const unmade: Unmade = {
      narSize: entry.info.narSize,
      fileSize: downloadSizeOf(entry.info),
      encode: () => this.#encode(entry, wish),
      takeWhole: () => this.#takeWhole(entry),
    };
    this.#files.set(unmade, entry.info.url);
    entry.hurry = () => this.#unmade.hurry(unmade);
    this.#unmade.add(unmade);
    if (entry.isNeeded) entry.hurry();
  }

  async #encode(entry: Entry, wish: PatchWish): Promise<void> {
    const ask = (): Promise<PatchAnswer> => this.#client.downloads.patch(wish, { encode: true });
    const patch = await (this.#mayEncode ? ask() : Promise.resolve("none")).catch((error) => {
      if (hasCode(error, "unauthenticated", "forbidden")) this.#mayEncode = false;
    });
    return typeof patch === "object"
      ? this.#deliver(entry, "patch", this.#counted(patch))
      : this.#takeWhole(entry);
  }

  #takeWhole(entry: Entry): Promise<void> {
    return this.#deliver(entry, "file", this.wholeFile(entry.info));
  }

  #deliver({ arrival }: Entry, kind: "patch" | "file", source: ByteStream): Promise<void> {
    const { bytes, ended } = this.#spool.ahead(source);
    arrival.resolve({ kind, bytes });
    return ended;
  }

  #counted(source: ByteStream): ByteStream {
    return tap(source, ({ length }) => {
      this.downloadedBytes += length;
    });
  }

  /** Counts all that arrives meanwhile, since the other downloads share the link. */
  async #measureLink(largest: Unmade): Promise<number> {
    const { now } = this.#client.http.clock;
    const sample = this.#client.downloads.narFile(this.#files.get(largest) ?? "", {
      offset: 0,
      length: SAMPLE.bytes,
    });
    let start: { at: number; bytes: number } | undefined;
    try {
      for await (const _ of this.#counted(sample)) {
        start ??= { at: now(), bytes: this.downloadedBytes };
        if (now() > start.at + SAMPLE.time || this.downloadedBytes > start.bytes + SAMPLE.bytes)
          break;
      }
    } catch {
      // What arrived until then still says something.
    }
    const bytes = start ? this.downloadedBytes - start.bytes : 0;
    return (Math.max(bytes, KiB) * SECOND) / Math.max(now() - (start?.at ?? 0), 1);
  }
}

/** Batches share the link. So paths are dealt to them like cards, and arrive in the order of the list. */
function dealt(entries: readonly Entry[]): Entry[][] {
  const rounds: Entry[][] = [];
  let room = 0;
  for (const entry of entries) {
    if (room <= 0 || rounds.at(-1)?.length === REQUESTS_AT_ONCE * MAX_PULLED_TOGETHER) {
      rounds.push([]);
      room = SPOOL_BYTES;
    }
    rounds.at(-1)?.push(entry);
    room -= downloadSizeOf(entry.info);
  }
  return rounds.flatMap((round) => {
    const count = Math.min(Math.ceil(round.length / FEWEST_TOGETHER), REQUESTS_AT_ONCE);
    return Array.from({ length: count }, (_, hand) => round.filter((_, at) => at % count === hand));
  });
}

export function downloadSizeOf({ fileSize, narSize }: NarInfo): number {
  return fileSize ?? narSize;
}

export function isSmall(info: NarInfo): boolean {
  const fits =
    downloadSizeOf(info) <= MAX_BATCHED_FILE_BYTES && info.narSize <= MAX_PULLED_NAR_BYTES;
  return fits && ownFileOf(info) !== undefined;
}

function wishOf({ info, bases }: Wanted): PatchWish | undefined {
  if (bases.length === 0 || !ownFileOf(info) || downloadSizeOf(info) < LEAST_PATCHED_BYTES)
    return undefined;
  return {
    path: hashPart(info.path),
    bases: bases.map(({ path, narHash }) => ({ path: hashPart(path), narHash })),
  };
}
