import {
  lstatSync,
  mkdirSync,
  readdirSync,
  readlinkSync,
  renameSync,
  rmSync,
  symlinkSync,
} from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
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
    const store = await this.#openStore();
    try {
      const began = Date.now();
      const pulled = await pull(client, store, [path], { replaces: current ? [current] : [] });
      if (!pulled.outputs) throw notFound(`the cache lacks ${path}, which the pin ${pin} names`);
      if (this.#output.isChatty)
        this.#output.note(summaryOf(pulled, (Date.now() - began) / SECOND));
      mkdirSync(dirname(profile), { recursive: true });
      if (current) await setLinks(store, [current], { outLink: this.#journal.previousLink });
      this.#journal.note({
        target: path,
        previous,
        wasKnown: this.#hasGeneration(path),
        step: "activate",
      });
      await setLinks(store, [path], { profile });
    } finally {
      await store.close();
    }
    return this.#finish(this.#journal.switching as Switch);
  }

  async #finish(from: Switch): Promise<Outcome> {
    const { target: path } = from;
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
      switching = { ...switching, running: undefined, step: fault ? "go back" : "check", reason };
      this.#journal.note(switching);
    }
    const aftermath = await this.#goBack(switching);
    this.#journal.note(undefined);
    return { path, result: "failed", reason: `${switching.reason}; ${aftermath}` };
  }

  /** Returns what became of the profile. */
  async #goBack(switching: Switch): Promise<string> {
    const { target, previous } = switching;
    if (this.#current() === target) await this.#restoreProfile(switching);
    if (this.#current() !== previous?.path) return "someone else has switched the profile since";
    if (!previous) return "there was nothing to go back to";
    const fault = await this.#run(switching, this.#following.activate, previous.path);
    return `went back to ${previous.path}${fault ? `, whose activation failed too: ${fault}` : ""}`;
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

  /** The failed generation goes, so that nothing boots or rolls back into it. */
  async #restoreProfile({ previous, wasKnown }: Switch): Promise<void> {
    const { profile } = this.#following;
    const linkNamed = (name: string): string => resolve(dirname(profile), name);
    const failed = linkNamed(readlinkSync(profile));
    if (!previous) rmSync(profile);
    else if (storePathAt(linkNamed(previous.link), this.#storeDir) === previous.path) {
      // As `nix-env --switch-generation` does.
      const draft = `${profile}.${randomId()}`;
      symlinkSync(previous.link, draft);
      renameSync(draft, profile);
    } else {
      // Its generation has been deleted meanwhile.
      const store = await this.#openStore();
      await setLinks(store, [previous.path], { profile }).finally(() => store.close());
    }
    if (!wasKnown) rmSync(failed, { force: true });
  }

  #hasGeneration(path: StorePath): boolean {
    const { profile } = this.#following;
    return readdirSync(dirname(profile))
      .filter((name) => name.replace(/-\d+-link$/, "") === basename(profile))
      .some((name) => storePathAt(join(dirname(profile), name), this.#storeDir) === path);
  }

  #openStore(): Promise<LocalStore> {
    return LocalStore.open(this.#following.store, Promise.resolve(this.#storeDir));
  }

  #current(): StorePath | undefined {
    return storePathAt(this.#following.profile, this.#storeDir);
  }
}
