import type { CacheDescription, ClientOptions, NarthexClient } from "../../client/index.ts";
import { MINUTE } from "../../codec/clock.ts";
import { type NarInfo, parseNarInfo } from "../../nix/narinfo.ts";
import { parseStoreDir, type StoreDir } from "../../nix/store-path.ts";
import type { Sample } from "./sample.ts";

export interface Connection {
  readonly token: string | undefined;
  /** Makes a client for the cache, with that token unless told otherwise. */
  client(overrides: Partial<ClientOptions>): NarthexClient;
}

/** Enough to send a part of 5 MiB over a poor line. */
const TIME_LIMIT = 2 * MINUTE;

/** A client whose time runs from now. */
export function connect(
  connection: Connection,
  timeLimit: number,
  more: Partial<ClientOptions> = {},
): NarthexClient {
  return connection.client({ retries: 1, signal: AbortSignal.timeout(timeLimit), ...more });
}

/** The cache under test. */
export class Subject {
  readonly connection: Connection;
  readonly cache: CacheDescription;
  readonly storeDir: StoreDir;

  constructor(connection: Connection, cache: CacheDescription) {
    this.connection = connection;
    this.cache = cache;
    this.storeDir = parseStoreDir(cache.storeDir);
  }

  get client(): NarthexClient {
    return connect(this.connection, TIME_LIMIT);
  }

  /** A client without credentials. */
  get stranger(): NarthexClient {
    return connect(this.connection, TIME_LIMIT, { token: undefined });
  }

  pathOf(key: string): string {
    return `/${this.cache.name}/${key}`;
  }

  async narinfoOf({ hash }: Sample): Promise<NarInfo> {
    const text = await this.client.http.text("GET", this.pathOf(`${hash}.narinfo`));
    return parseNarInfo(text, this.storeDir);
  }
}

/** Asks until the answer is true, and says whether it became so in time. */
export async function until(milliseconds: number, ask: () => Promise<boolean>): Promise<boolean> {
  const deadline = performance.now() + milliseconds;
  for (let pause = 100; !(await ask()); pause = Math.min(pause * 2, 1000)) {
    if (performance.now() >= deadline) return false;
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
  return true;
}
