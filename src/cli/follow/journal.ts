import { createHash } from "node:crypto";
import { mkdirSync, readdirSync, rmSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { z } from "zod";
import { decodeJson } from "../../codec/json.ts";
import { StorePathSchema } from "../../contract/values.ts";
import { conflict } from "../../errors.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { PRIVATE_MODE, readIfPresent, replaceFile } from "../files.ts";
import { isRunning, knownProcess, ProcessSchema } from "./processes.ts";

const MAX_FAILED = 100;

const SwitchSchema = z.object({
  target: StorePathSchema,
  /** What the profile pointed at, such as `app-3-link`, and that generation's path. */
  previous: z.object({ link: z.string(), path: StorePathSchema }).optional(),
  /** Whether the profile already had a generation of the target, which Nix may use again. */
  wasKnown: z.boolean().optional(),
  step: z.enum(["activate", "check", "go back"]),
  /** Why it is going back. */
  reason: z.string().optional(),
  /** The step's command, once that has been started. */
  running: ProcessSchema.extend({ startedAt: z.number(), tries: z.int() }).optional(),
});

const StateSchema = z.object({
  switching: SwitchSchema.optional(),
  failed: z.array(StorePathSchema),
});

/** A move of the profile that has begun. */
export type Switch = z.infer<typeof SwitchSchema>;

/** What following one profile must remember. Each step is noted before it is taken. */
export class Journal {
  readonly folder: string;
  #state: z.infer<typeof StateSchema>;

  /** Throws if another process follows the profile. */
  constructor(stateDir: string, profile: string) {
    const id = createHash("sha256").update(resolve(profile)).digest("hex").slice(0, 12);
    this.folder = join(stateDir, `follow-${basename(profile)}-${id}`);
    mkdirSync(this.folder, { recursive: true });
    this.#lock(profile);
    const saved = readIfPresent(this.#file);
    this.#state = saved ? decodeJson(StateSchema, saved, this.#file) : { failed: [] };
  }

  get switching(): Switch | undefined {
    return this.#state.switching;
  }

  hasFailed(target: StorePath): boolean {
    return this.#state.failed.includes(target);
  }

  note(switching: Switch | undefined): void {
    const isFailure = switching?.step === "go back" && !this.hasFailed(switching.target);
    const failed = isFailure
      ? [...this.#state.failed, switching.target].slice(-MAX_FAILED)
      : this.#state.failed;
    this.#save({ switching, failed });
    if (!switching) rmSync(this.previousLink, { force: true });
  }

  forgetFailures(): void {
    this.#save({ ...this.#state, failed: [] });
  }

  /** A root of Nix's collector, so that there is still something to go back to. */
  get previousLink(): string {
    return join(this.folder, "previous");
  }

  get #file(): string {
    return join(this.folder, "state.json");
  }

  #save(state: z.infer<typeof StateSchema>): void {
    replaceFile(this.#file, JSON.stringify(state), PRIVATE_MODE);
    this.#state = state;
  }

  /** Each writes its own file first and looks for the others' second, so two cannot both go on. */
  #lock(profile: string): void {
    const own = `${process.pid}.lock`;
    replaceFile(join(this.folder, own), JSON.stringify(knownProcess(process.pid)), PRIVATE_MODE);
    process.once("exit", () => rmSync(join(this.folder, own), { force: true }));
    for (const name of readdirSync(this.folder).filter(
      (each) => each.endsWith(".lock") && each !== own,
    )) {
      const text = readIfPresent(join(this.folder, name));
      const other = text?.length ? decodeJson(ProcessSchema, text, name) : undefined;
      if (other && isRunning(other))
        throw conflict(`process ${other.pid} already follows ${profile}`);
      rmSync(join(this.folder, name), { force: true });
    }
  }
}
