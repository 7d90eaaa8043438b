import { together } from "../../codec/concurrency.ts";
import type { StoreDir, StorePath } from "../../nix/store-path.ts";
import { showConfig } from "../nix/commands/config.ts";
import { Nix } from "../nix/nix.ts";
import { folderOf, storeUriIn } from "../nix/store-folder.ts";
import { connector } from "./connection.ts";
import type { DaemonOptions, LocalPath } from "./daemon.ts";
import { Daemon } from "./daemon.ts";

/** What a trusted user's own nix.conf may set otherwise than the daemon's. */
const PASSED_ON = ["trusted-public-keys", "substituters", "netrc-file"];

/** The Nix store that is pulled into. */
export class LocalStore {
  readonly nix: Nix;
  readonly storeDir: StoreDir;
  /** Where its paths can be read, if it is on this machine. */
  readonly folder: string | undefined;
  /** For questions, and for holding paths until the store is closed. */
  readonly daemon: Daemon;
  readonly #options: DaemonOptions;
  readonly #all: Daemon[] = [];
  readonly #idle: Daemon[] = [];

  /** `storeDir` may still be on its way, since starting Nix takes as long as a round trip. */
  static async open(store: string | undefined, storeDir: Promise<StoreDir>): Promise<LocalStore> {
    const nix = new Nix({ store });
    const [config, dir] = await together(nix.run(showConfig()), storeDir);
    const uri = store ?? storeUriIn(config);
    const connect = connector(uri, await nix.version());
    const settings = PASSED_ON.map((name) => [name, [config.settings[name]].flat().join(" ")]);
    const options = {
      connect,
      storeDir: dir,
      settings: Object.fromEntries(settings),
      substitutes: config.substitute,
    };
    return new LocalStore(nix, folderOf(uri, dir), options);
  }

  private constructor(nix: Nix, folder: string | undefined, options: DaemonOptions) {
    this.nix = nix;
    this.folder = folder;
    this.storeDir = options.storeDir;
    this.#options = options;
    this.daemon = this.#connect();
  }

  /** The path, if the store has it. It then stays until the store is closed. */
  async take(path: StorePath): Promise<LocalPath | undefined> {
    const [, info] = await together(this.daemon.hold(path), this.daemon.info(path));
    return info;
  }

  /** Nix takes a while to start, which it may as well do while the first downloads are awaited. */
  connectAhead(count: number): void {
    while (this.#idle.length < count) this.#idle.push(this.#connect());
  }

  /** On a connection that is doing nothing else. */
  async alone<T>(work: (daemon: Daemon) => Promise<T>): Promise<T> {
    const daemon = this.#idle.pop() ?? this.#connect();
    const result = await work(daemon).catch(async (error) => {
      await daemon.close();
      throw error;
    });
    this.#idle.push(daemon);
    return result;
  }

  async close(): Promise<void> {
    await Promise.all(this.#all.map((daemon) => daemon.close()));
  }

  #connect(): Daemon {
    const daemon = new Daemon(this.#options);
    this.#all.push(daemon);
    return daemon;
  }
}
