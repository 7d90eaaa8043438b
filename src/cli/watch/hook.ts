import { execFileSync } from "node:child_process";
import { createReadStream, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { shellQuote } from "../../codec/shell.ts";

/** The build with which `watch` tries its hook. Nothing pushes it. */
export const PROBE_NAME = "narthex-watch-probe";

/** A post-build hook that only appends to a file, so it can neither hold up a build nor fail it. */
export class BuildHook {
  readonly program: string;
  readonly #folder: string;
  readonly #list: string;
  #taken = 0;

  /** Nothing, if no program can run from there. Nix has room for one hook, so this one goes on to run `next`. */
  static in(parent: string, next: string): BuildHook | undefined {
    let hook: BuildHook | undefined;
    // nix.conf cannot spell these.
    if (/#|[^\S ]| {2}/.test(parent)) return undefined;
    try {
      mkdirSync(parent, { recursive: true });
      hook = new BuildHook(mkdtempSync(join(parent, "narthex-watch-")));
      hook.#write(next);
      return hook;
    } catch {
      hook?.remove();
      return undefined;
    }
  }

  private constructor(folder: string) {
    this.#folder = folder;
    this.program = join(this.#folder, "hook");
    this.#list = join(this.#folder, "built");
  }

  #write(next: string): void {
    const script = [
      "#!/bin/sh",
      // Without globbing, since a store name may hold `?`.
      "set -f",
      '[ "$1" = --test ] && exit 0',
      // Nix 2.8 leaves OUT_PATHS empty.
      `{ printf '%s\\n' \${OUT_PATHS:-$DRV_PATH^*} >> ${shellQuote(this.#list)}; } 2>/dev/null`,
      `case $DRV_PATH in *-${PROBE_NAME}.drv) exit 0 ;; esac`,
      next ? `exec ${shellQuote(next)}` : "exit 0",
    ];
    // A daemon that made the list would own it.
    writeFileSync(this.#list, "");
    writeFileSync(this.program, `${script.join("\n")}\n`, { mode: 0o755 });
    execFileSync(this.program, ["--test"], { stdio: "ignore" });
  }

  /** What was built since the last call: store paths, or `….drv^*` for all of its outputs. */
  async take(): Promise<string[]> {
    const added = await buffer(createReadStream(this.#list, { start: this.#taken }));
    const whole = added.subarray(0, added.lastIndexOf("\n") + 1);
    this.#taken += whole.length;
    return whole.toString().split("\n").filter(Boolean);
  }

  remove(): void {
    rmSync(this.#folder, { recursive: true, force: true });
  }
}
