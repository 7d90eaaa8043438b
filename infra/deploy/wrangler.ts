import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { text } from "node:stream/consumers";
import { stripVTControlCharacters } from "node:util";
import { stringify } from "smol-toml";
import { z } from "zod";
import { utf8 } from "../../src/codec/bytes.ts";
import { decodeJson } from "../../src/codec/json.ts";
import { NarthexError } from "../../src/errors.ts";

/** A line of the file in which wrangler reports to programs. */
const ReportSchema = z.object({
  type: z.string(),
  code: z.unknown().optional(),
  message: z.string().optional(),
  targets: z.array(z.string()).optional(),
});

export type Report = z.infer<typeof ReportSchema>;

export class WranglerError extends NarthexError {
  /** Cloudflare's error code, if the failure was theirs. */
  readonly apiCode: unknown;

  constructor(args: readonly string[], reason: string, apiCode: unknown) {
    super("unavailable", `wrangler ${args.join(" ")} failed: ${reason.replace(/\s+/g, " ")}`);
    this.apiCode = apiCode;
  }
}

/** Runs wrangler on a configuration of its own, in a private folder. */
export class Wrangler {
  readonly folder: string;
  readonly #script: string;

  constructor(folder: string, configuration: object, script: string = installedScript()) {
    this.folder = folder;
    this.#script = script;
    writeFileSync(join(folder, "wrangler.toml"), stringify(configuration));
  }

  /** Runs a command out of sight, and returns what it printed. */
  async ask(...args: string[]): Promise<string> {
    return (await this.#run(args, false)).output;
  }

  async askJson<T>(schema: z.ZodType<T>, ...args: string[]): Promise<T> {
    const output = await this.ask(...args, "--json");
    return decodeJson(schema, utf8(output), `the answer to wrangler ${args.join(" ")}`);
  }

  /** The same for an answer that neither wrangler's log file nor an error may repeat. */
  async askSecret<T>(schema: z.ZodType<T>, ...args: string[]): Promise<T> {
    const { output } = await this.#run([...args, "--json"], false, {
      WRANGLER_WRITE_LOGS: "false",
    });
    try {
      return schema.parse(JSON.parse(output));
    } catch {
      throw new WranglerError(args, "its answer has an unknown form", undefined);
    }
  }

  /** One for another configuration, in a folder inside this one. */
  beside(name: string, configuration: object): Wrangler {
    mkdirSync(join(this.folder, name), { recursive: true });
    return new Wrangler(join(this.folder, name), configuration, this.#script);
  }

  /** Runs a command that may put questions to the user. It writes to our standard error. */
  async show(...args: string[]): Promise<Report[]> {
    return (await this.#run(args, true)).reports;
  }

  async #run(
    args: string[],
    isShown: boolean,
    environment: NodeJS.ProcessEnv = {},
  ): Promise<{ output: string; reports: Report[] }> {
    const reportFile = join(this.folder, "report.ndjson");
    writeFileSync(reportFile, "");
    const child = spawn(process.execPath, [this.#script, ...args, "--config", "wrangler.toml"], {
      cwd: this.folder,
      stdio: isShown ? ["inherit", 2, 2] : ["ignore", "pipe", "pipe"],
      env: {
        ...process.env,
        ...environment,
        WRANGLER_OUTPUT_FILE_PATH: reportFile,
        WRANGLER_HIDE_BANNER: "true",
        WRANGLER_LOG: "log",
        // With either, secrets could be looked for on one Worker and written to another.
        CLOUDFLARE_ENV: undefined,
        WRANGLER_CI_OVERRIDE_NAME: undefined,
      },
    });
    const [output = "", errors = ""] = await Promise.all([
      ...[child.stdout, child.stderr].map(async (stream) =>
        stream ? stripVTControlCharacters(await text(stream)) : "",
      ),
      once(child, "close").then(() => ""),
    ]);
    const reports = readFileSync(reportFile, "utf8")
      .split("\n")
      .filter(Boolean)
      .map((line) => decodeJson(ReportSchema, utf8(line), "wrangler's report"));
    if (child.exitCode === 0) return { output, reports };
    const failure = reports.find(({ type }) => type === "command-failed");
    // The report has only the headline of an API error. The cause is in what was printed.
    const reason =
      errors.replace(/🪵.*/su, "").trim() ||
      failure?.message ||
      `it ended with ${child.exitCode ?? child.signalCode}`;
    throw new WranglerError(args, reason, failure?.code);
  }
}

function installedScript(): string {
  const manifest = createRequire(import.meta.url).resolve("wrangler/package.json");
  return join(dirname(manifest), "bin/wrangler.js");
}
