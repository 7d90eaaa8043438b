import { EMPTY, toHex } from "../../codec/bytes.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { hasCode, NarthexError } from "../../errors.ts";
import { formatContentAddress } from "../../nix/content-address.ts";
import { parseBareHash } from "../../nix/hash.ts";
import type { PathInfo } from "../../nix/path-info.ts";
import type { StoreDir, StorePath } from "../../nix/store-path.ts";
import { absolutePath, parseAbsolutePath, parseStorePath } from "../../nix/store-path.ts";
import { wireNumber } from "../../nix/wire.ts";
import type { Connection } from "./connection.ts";
import type { WireValue } from "./daemon-wire.ts";
import { RefusedError, WireReader, wireValues } from "./daemon-wire.ts";

// Nix's commands cannot hold a path against its collector, and `nix copy` through a daemon takes one
// path after another. So pulling speaks the daemon's protocol, which any user may.

const MAGIC = { client: 0x6e697863, daemon: 0x6478696f } as const;
/** The minor versions of Nix 2.4 and 2.18. Lix speaks only the latter. */
const [OLDEST, OURS] = [26, 35];
const OPERATIONS = {
  isValidPath: 1,
  ensurePath: 10,
  addTempRoot: 11,
  setOptions: 19,
  queryAllValidPaths: 23,
  queryPathInfo: 26,
  addToStoreNar: 39,
  queryMissing: 40,
} as const;

const ANY_PATH = parseStorePath(`${"0".repeat(32)}-x`);

export interface DaemonOptions {
  connect(): Connection;
  readonly storeDir: StoreDir;
  /** The user's own settings, which Nix's commands would pass on too. */
  readonly settings: Readonly<Record<string, string>>;
  readonly substitutes: boolean;
}

export interface LocalPath extends Pick<PathInfo, "path" | "narHash" | "narSize" | "references"> {
  /** Seconds. */
  readonly registeredAt: number;
}

/** One connection. Requests may be made at once, except that nothing may overlap `add`. */
export class Daemon {
  readonly #connection: Connection;
  readonly #reader: WireReader;
  readonly #storeDir: StoreDir;
  #answered: Promise<unknown>;

  constructor({ connect, storeDir, settings, substitutes }: DaemonOptions) {
    this.#storeDir = storeDir;
    this.#connection = connect();
    this.#reader = new WireReader(this.#connection.output);
    // No CPU affinity, and no space to reserve.
    this.#connection.input.write(wireValues(MAGIC.client, 0x100 | OURS, 0, 0));
    const greeted = this.#greeted();
    const overrides = Object.entries(settings);
    // Quiet, and with no builds: keepFailed, keepGoing, fallback, verbosity, maxJobs, and so on.
    const usual = [0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, substitutes];
    this.#connection.input.write(
      wireValues(OPERATIONS.setOptions, ...usual, overrides.length, ...overrides.flat()),
    );
    this.#answered = greeted.then(() => this.#reader.skipLog());
    this.#answered.catch(() => {});
  }

  /** A new store has been set up by then. */
  async ready(): Promise<void> {
    await this.#ask([OPERATIONS.isValidPath, this.#spell(ANY_PATH)], (reader) => reader.number());
  }

  /** Keeps a path from Nix's collector for as long as this connection lasts. It need not exist yet. */
  async hold(path: StorePath): Promise<void> {
    await this.#ask([OPERATIONS.addTempRoot, this.#spell(path)], (reader) => reader.number());
  }

  allPaths(): Promise<StorePath[]> {
    return this.#ask([OPERATIONS.queryAllValidPaths], (reader) => this.#paths(reader));
  }

  /** Nothing if the store lacks the path. */
  info(path: StorePath): Promise<LocalPath | undefined> {
    return this.#ask([OPERATIONS.queryPathInfo, this.#spell(path)], async (reader) => {
      if ((await reader.number()) === 0) return undefined;
      await reader.string();
      const narHash = parseBareHash("sha256", await reader.string());
      const references = await this.#paths(reader);
      const [registeredAt, narSize] = [await reader.number(), await reader.number()];
      // Whether it was built here, its signatures, and its content address.
      void [await reader.number(), await reader.strings(), await reader.string()];
      return { path, narHash, narSize, references, registeredAt };
    });
  }

  /** What Nix would take from its own substituters. Each target is a path, or `x.drv!out,dev`. */
  substitutable(targets: readonly string[]): Promise<StorePath[]> {
    const spelt = targets.map((target) => `${this.#storeDir}/${target}`);
    return this.#ask([OPERATIONS.queryMissing, spelt], async (reader) => {
      await reader.strings();
      const paths = await this.#paths(reader);
      // The paths that it knows nothing of, and two sizes.
      void [await reader.strings(), await reader.number(), await reader.number()];
      return paths;
    });
  }

  /** Has Nix take a path from its own substituters. */
  async substitute(path: StorePath): Promise<void> {
    await this.#ask([OPERATIONS.ensurePath, this.#spell(path)], (reader) => reader.number());
  }

  /** Nix checks the signatures and the NarHash. After a failure of `nar`, the connection is closed. */
  async add(info: PathInfo, nar: ByteStream): Promise<void> {
    const { path, deriver, narHash, narSize, references, signatures, ca } = info;
    const request = [
      ...[OPERATIONS.addToStoreNar, this.#spell(path), deriver ? this.#spell(deriver) : ""],
      ...[toHex(narHash.digest), references.map((each) => this.#spell(each))],
      // It is registered now, and was not built here.
      ...[0, narSize, false, signatures, ca ? formatContentAddress(ca) : ""],
      // No repair, and no leave to skip the signatures.
      ...[false, false],
    ];
    const answer = this.#ask(request, async () => {});
    let isOver = false;
    answer.catch(() => {}).finally(() => (isOver = true));
    try {
      let sending: Promise<unknown> | undefined;
      // Nix takes one piece while the next is made.
      for await (const piece of nar) {
        await sending;
        if (isOver) break;
        if (piece.length > 0) sending = this.#send(piece);
      }
    } catch (error) {
      await this.close();
      throw error;
    }
    await this.#send(EMPTY);
    await answer;
  }

  /** Nix undoes whatever it has not finished. */
  async close(): Promise<void> {
    this.#connection.input.destroy();
    this.#connection.output.destroy();
    await this.#connection.ended;
  }

  #send(frame: Uint8Array): Promise<unknown> {
    const { input } = this.#connection;
    input.cork();
    input.write(wireNumber(frame.length));
    const written = new Promise((resolve) => input.write(frame, resolve));
    input.uncork();
    return written;
  }

  async #greeted(): Promise<void> {
    const reader = this.#reader;
    const [magic, version] = [await reader.number(), await reader.number()];
    const minor = Math.min(version - 0x100, OURS);
    if (magic !== MAGIC.daemon || minor < OLDEST)
      throw new NarthexError("unsupported", "pulling needs a daemon of Nix 2.4 or later");
    // Its version, and whether it trusts us.
    if (minor >= 33) await reader.string();
    if (minor >= 35) await reader.number();
    await reader.skipLog();
  }

  #ask<T>(request: readonly WireValue[], read: (reader: WireReader) => Promise<T>): Promise<T> {
    this.#connection.input.write(wireValues(...request));
    const answer = this.#answered.then(async () => {
      await this.#reader.skipLog();
      return read(this.#reader);
    });
    // A refusal leaves the connection in order. Anything else ends it, and Nix may have said why.
    this.#answered = answer.catch((error) =>
      error instanceof RefusedError ? undefined : Promise.reject(error),
    );
    this.#answered.catch(() => {});
    return answer.catch(async (error) => {
      if (error instanceof RefusedError || hasCode(error, "unsupported")) throw error;
      await this.close();
      throw await this.#connection.ended;
    });
  }

  async #paths(reader: WireReader): Promise<StorePath[]> {
    return (await reader.strings()).map((path) => parseAbsolutePath(path, this.#storeDir));
  }

  #spell(path: StorePath): string {
    return absolutePath(path, this.#storeDir);
  }
}
