import { existsSync, mkdtempSync } from "node:fs";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "vitest";
import { afterFile } from "./cleanup.ts";
import { attempt, which } from "./processes.ts";

/** A test that needs programs, by name or path. Without them it skips, or fails under CI=true. */
export function testWith(programs, name, body) {
  test(name, (context) => {
    const missing = programs.filter((program) =>
      program.includes("/") ? !existsSync(program) : !which(program),
    );
    const message = `not installed: ${missing.join(", ")}`;
    if (missing.length > 0 && process.env.CI === "true") throw new Error(message);
    context.skip(missing.length > 0, message);
    return body(context);
  });
}

/** A new folder, removed when the test file ends. */
export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), "narthex-"));
  const remove = () => rm(folder, { recursive: true, force: true });
  // Nix leaves its store read-only.
  afterFile(() => remove().catch(() => attempt("chmod", ["-R", "u+w", folder]).then(remove)));
  return folder;
}

/** Debian has it only in the package of the server, which test/support/get-programs unpacks. */
export const PROMTOOL =
  which("promtool") ?? join(import.meta.dirname, "../../.cache/prometheus/usr/bin/promtool");
