import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { invalid, quote } from "../../errors.ts";
import { parseDerivation } from "../../nix/derivation/aterm.ts";
import type { Derivation } from "../../nix/derivation/derivation.ts";
import { derivationName } from "../../nix/derivation/derivation.ts";
import type { StorePath } from "../../nix/store-path.ts";
import type { LocalStore } from "./local-store.ts";
import type { Plan } from "./plan.ts";
import { Turns } from "./turns.ts";

/** Adds to a plan all that Nix would substitute from the cache, in order to have some outputs. */
export class BuildPlanner {
  /** The derivations that will have to be built. */
  readonly toBuild = new Set<StorePath>();
  readonly #store: LocalStore;
  readonly #plan: Plan;
  readonly #visited = new Set<string>();
  readonly #derivations = new Map<StorePath, Promise<Derivation>>();
  readonly #reads = new Turns(16);

  constructor(store: LocalStore, plan: Plan) {
    this.#store = store;
    this.#plan = plan;
  }

  /** Returns the outputs' paths, as far as the derivation tells them. By default it takes them all. */
  async add(path: StorePath, names?: Iterable<string>): Promise<(StorePath | undefined)[]> {
    const derivation = await this.#read(path);
    const outputs = Array.from(names ?? derivation.outputs.keys(), (name) => {
      const output = derivation.outputs.get(name);
      if (!output) throw invalid(`${path} has no output ${quote(name)}`);
      return { name, path: "path" in output ? output.path : undefined };
    });
    const fresh = outputs.filter(({ name }) => !this.#visited.has(`${path}!${name}`));
    for (const { name } of fresh) this.#visited.add(`${path}!${name}`);
    const isThere = await Promise.all(fresh.map((output) => this.#obtain(path, output)));
    if (isThere.includes(false) && !this.toBuild.has(path)) {
      this.toBuild.add(path);
      await Promise.all(
        Array.from(derivation.inputDerivations, ([input, used]) => this.add(input, used)),
      );
    }
    return outputs.map((output) => output.path);
  }

  /** Whether Nix can have an output without building it. */
  async #obtain(
    derivation: StorePath,
    { name, path }: { name: string; path: StorePath | undefined },
  ): Promise<boolean> {
    if (path && (await this.#plan.add(path))) return true;
    // Another substituter may have it, and only Nix can look up a content-addressed output.
    const paths = await this.#store.daemon.substitutable([path ?? `${derivation}!${name}`]);
    await Promise.all(paths.map((each) => this.#plan.add(each, false)));
    return paths.length > 0;
  }

  #read(path: StorePath): Promise<Derivation> {
    const { folder, storeDir } = this.#store;
    const read = async (): Promise<Derivation> => {
      if (folder === undefined)
        throw invalid("a derivation can be pulled only into a store on this machine");
      return parseDerivation(await readFile(join(folder, path)), derivationName(path), storeDir);
    };
    const reading = this.#derivations.get(path) ?? this.#reads.take(read);
    this.#derivations.set(path, reading);
    return reading;
  }
}
