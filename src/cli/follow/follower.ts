import { lstatSync, mkdirSync, readlinkSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import type { NarthexClient } from "../../client/client.ts";
import { randomId } from "../../codec/bytes.ts";
import { SECOND } from "../../codec/clock.ts";
import { invalid, notFound } from "../../errors.ts";
import type { StoreDir, StorePath } from "../../nix/store-path.ts";
import { absolutePath, parseAbsolutePath } from "../../nix/store-path.ts";
import type { Output } from "../output.ts";
import { setLinks } from "../pull/links.ts";
import { LocalStore } from "../pull/local-store.ts";
import { pull } from "../pull/pull.ts";
import { summaryOf } from "../pull/report.ts";
import { storePathAt } from "../store-paths.ts";
import type { Journal, Switch } from "./journal.ts";
import { runStep } from "./steps.ts";

export interface Following {
  readonly pin: string;
  readonly profile: string;
  readonly store?: string | undefined;
  readonly activate?: string | undefined;
  readonly check?: string | undefined;
  /** For each command, in milliseconds. */
  readonly timeout: number;
}

export type Outcome = { readonly path: StorePath } & (
  | { readonly result: "unchanged" | "skipped" | "switched" }
  | { readonly result: "failed"; readonly reason: string }
);

/** Keeps a profile at a pin's target. */
export class Follower {
  readonly #following: Following;
  readonly #journal: Journal;
  readonly #storeDir: StoreDir;
  readonly #output: Output;

  constructor(following: Following, journal: Journal, storeDir: StoreDir, output: Output) {
    this.#following = following;
    this.#journal = journal;
    this.#storeDir = storeDir;
    this.#output = output;
  }

  /** Ends a switch that a restart has interrupted. It needs no cache. */
  async resume(): Promise<Outcome | undefined> {
    const { switching } = this.#journal;
    if (!switching) return undefined;
    const neverBegan = switching.step !== "go back" && this.#current() !== switching.target;
    if (!neverBegan) return this.#finish(switching);
    this.#journal.note(undefined);
    return undefined;
  }

  /** If it throws, the profile is as it was. */
  async catchUp(client: NarthexClient): Promise<Outcome> {
    const { pin, profile } = this.#following;
    const path = parseAbsolutePath((await client.retention.getPin(pin)).path, this.#storeDir);
    const current = this.#current();
    if (path === current) return { path, result: "unchanged" };
    if (this.#journal.hasFailed(path)) return { path, result: "skipped" };
    if (!current && lstatSync(profile, { throwIfNoEntry: false }))
      throw invalid(`${profile} exists, and is not a profile`);

    const previous = current && { link: readlinkSync(profile), path: current };
    const switching: Switch = { target: path, previous, step: "activate" };
    const store = await LocalStore.open(this.#following.store, Promise.resolve(this.#storeDir));
    try {
      const began = Date.now();
      const pulled = await pull(client, store, [path], { replaces: current ? [current] : [] });
      if (!pulled.outputs) throw notFound(`the cache lacks ${path}, which the pin ${pin} names`);
      if (this.#output.isChatty)
        this.#output.note(summaryOf(pulled, (Date.now() - began) / SECOND));
      mkdirSync(dirname(profile), { recursive: true });
      this.#journal.note(switching);
      await setLinks(store, [path], { profile });
    } finally {
      await store.close();
    }
    return this.#finish(switching);
  }

  async #finish(from: Switch): Promise<Outcome> {
    const { target: path, previous } = from;
    const { activate, check } = this.#following;
    let switching = from;
    while (switching.step !== "go back") {
      const { step } = switching;
      const fault = await this.#run(switching, step === "check" ? check : activate, path);
      if (!fault && step === "check") {
        this.#journal.note(undefined);
        return { path, result: "switched" };
      }
      const reason = fault && `${step === "check" ? "the check" : "activation"} failed: ${fault}`;
      switching = { target: path, previous, step: fault ? "go back" : "check", reason };
      this.#journal.note(switching);
    }
    this.#goBack(switching);
    const fault = previous && (await this.#run(switching, activate, previous.path));
    this.#journal.note(undefined);
    const aftermath = previous
      ? `went back to ${previous.path}`
      : "there was nothing to go back to";
    const reason = `${switching.reason}; ${aftermath}${fault ? `, whose activation failed too: ${fault}` : ""}`;
    return { path, result: "failed", reason };
  }

  async #run(
    switching: Switch,
    command: string | undefined,
    path: StorePath,
  ): Promise<string | undefined> {
    const { profile, timeout } = this.#following;
    const env = { NARTHEX_PROFILE: profile, NARTHEX_PATH: absolutePath(path, this.#storeDir) };
    return command === undefined
      ? undefined
      : runStep(this.#journal, switching, { command, env, timeout });
  }

  /** As `nix-env --switch-generation` does. The failed generation goes, so that nothing boots or rolls back into it. */
  #goBack({ target, previous }: Switch): void {
    const { profile } = this.#following;
    if (this.#current() !== target) return;
    const failed = join(dirname(profile), readlinkSync(profile));
    if (previous) {
      const draft = `${profile}.${randomId()}`;
      symlinkSync(previous.link, draft);
      renameSync(draft, profile);
    } else rmSync(profile);
    rmSync(failed, { force: true });
  }

  #current(): StorePath | undefined {
    return storePathAt(this.#following.profile, this.#storeDir);
  }
}
