import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { utf8 } from "../../src/codec/bytes.ts";
import { decodeJson } from "../../src/codec/json.ts";
import type { Secrets } from "../../src/config/config.ts";
import { invalid, messageOf, NarthexError } from "../../src/errors.ts";
import { type Wrangler, WranglerError } from "./wrangler.ts";

/** Parts of an upload that was never completed are charged for, and no listing shows them. */
export const LIFECYCLE_RULE = { id: "narthex-abort-uploads", days: 2 };

export const LOCATIONS = ["weur", "eeur", "apac", "wnam", "enam", "oc"] as const;

const NO_SUCH_BUCKET = 10_006;

/** What an account may lack, by Cloudflare's error code. */
const WANTS: ReadonlyMap<unknown, string> = new Map([
  [100_328, "this account is on the Workers Free plan, and Narthex needs Workers Paid; upgrade it"],
  [10_042, "R2 is not switched on for this account; enable it in Cloudflare's dashboard"],
  [
    10_063,
    "this account has no workers.dev subdomain; open Workers in Cloudflare's dashboard once",
  ],
]);

const DeploymentSchema = z.object({
  versions: z.array(z.object({ version_id: z.string() })).min(1),
});

const VersionSchema = z.object({
  resources: z.object({
    bindings: z.array(
      z.object({ name: z.string(), json: z.unknown().optional(), text: z.string().optional() }),
    ),
  }),
});

const SecretListSchema = z.array(z.object({ name: z.string() }));

/** A Cloudflare account, as wrangler reaches it. Any step can be repeated. */
export class Account {
  readonly #wrangler: Wrangler;
  readonly #say: (line: string) => void;

  constructor(wrangler: Wrangler, say: (line: string) => void) {
    this.#wrangler = wrangler;
    this.#say = say;
  }

  /** Runs the first step. If nobody is logged in, someone at a terminal gets the chance. */
  async loggingIn<T>(step: () => Promise<T>): Promise<T> {
    try {
      return await step();
    } catch (error) {
      if (!messageOf(error).includes("necessary to set a CLOUDFLARE_API_TOKEN")) throw error;
    }
    if (!process.stdin.isTTY) {
      throw new NarthexError(
        "unauthenticated",
        "not logged in to Cloudflare: set CLOUDFLARE_API_TOKEN, or run this at a terminal",
      );
    }
    await this.#wrangler.show("login");
    return step();
  }

  /** The names of a Worker's secrets, or nothing if there is no such Worker. */
  async secretsOf(worker: string): Promise<string[] | undefined> {
    const output = await unless(says(`Worker "${worker}" not found.`), () =>
      this.#wrangler.ask("secret", "list", "--format", "json"),
    );
    if (output === undefined) return undefined;
    const secrets = decodeJson(SecretListSchema, utf8(output), "wrangler's list of secrets");
    return secrets.map(({ name }) => name);
  }

  /** The settings of each version that gets traffic. A version without any gives nothing. */
  async deployedSettings(): Promise<unknown[]> {
    const { versions } = await this.#wrangler.askJson(DeploymentSchema, "deployments", "status");
    const all: unknown[] = [];
    for (const { version_id: id } of versions) {
      const { resources } = await this.#wrangler.askJson(VersionSchema, "versions", "view", id);
      const binding = resources.bindings.find(({ name }) => name === "NARTHEX");
      const settings = binding?.json ?? binding?.text;
      if (binding && settings === undefined) throw invalid("they are kept as a secret");
      all.push(settings);
    }
    return all;
  }

  /**
   * Creates the Worker empty, with its limits and no address. A login cannot ask which plan the
   * account has, but the Free plan refuses this, and then nothing has been created.
   */
  async createEmptyWorker(configuration: object): Promise<void> {
    const main = "empty.js";
    const wrangler = this.#wrangler.beside("empty", { ...configuration, main });
    const code = "export default { fetch: () => new Response(null, { status: 503 }) };\n";
    writeFileSync(join(wrangler.folder, main), code);
    await wrangler.ask("deploy");
  }

  async ensureBucket(name: string, location: string | undefined): Promise<void> {
    const bucket = (...args: string[]): Promise<string> =>
      this.#wrangler.ask("r2", "bucket", ...args);
    const info = await unless(
      ({ apiCode }) => apiCode === NO_SUCH_BUCKET,
      () => bucket("info", name, "--json"),
    );
    if (info === undefined) {
      this.#say(`Creating the bucket ${name}`);
      await bucket("create", name, ...(location ? ["--location", location] : []));
    } else if (location && !new RegExp(`"location": *"${location}"`, "i").test(info)) {
      this.#say(`The bucket ${name} exists and cannot be moved, so --location has no effect.`);
    }
    // It only makes distant pushes faster, and not every bucket can have it.
    await bucket("local-uploads", "enable", name, "--force").catch((error) =>
      this.#say(`Local uploads stay off: ${messageOf(error)}`),
    );
    const { id, days } = LIFECYCLE_RULE;
    if ((await bucket("lifecycle", "list", name)).split(/\s+/).includes(id)) return;
    await bucket("lifecycle", "add", name, id, "--abort-multipart-days", `${days}`, "--force");
  }

  async ensureQueue(name: string): Promise<void> {
    const info = await unless(says(`Queue "${name}" does not exist.`), () =>
      this.#wrangler.ask("queues", "info", name),
    );
    if (info !== undefined) return;
    this.#say(`Creating the queue ${name}`);
    await this.#wrangler.ask("queues", "create", name);
  }

  /** Uploads the code and these secrets as one version, and keeps all other secrets. */
  async deploy(secrets: Secrets): Promise<{ url: string | undefined }> {
    const name = "secrets.json";
    const file = join(this.#wrangler.folder, name);
    writeFileSync(file, JSON.stringify(secrets), { mode: 0o600 });
    try {
      const reports = await this.#wrangler.show("deploy", "--secrets-file", name);
      // Wrangler also succeeds when the user answers no to one of its questions.
      const targets = reports.find(({ type }) => type === "deploy")?.targets;
      if (!targets) throw new NarthexError("unavailable", "wrangler did not deploy the Worker");
      return { url: targets.find((target) => /^https?:/.test(target)) };
    } finally {
      rmSync(file);
    }
  }
}

/** Puts what the account lacks in words that say what to do. */
export function explainWant(error: unknown): unknown {
  const want = error instanceof WranglerError && WANTS.get(error.apiCode);
  if (!want) return error;
  return new NarthexError("misconfigured", `${want}, and run this again`, { cause: error });
}

function says(phrase: string): (error: WranglerError) => boolean {
  return ({ message }) => message.includes(phrase);
}

/** One failure is an answer. Any other, such as a lost connection, stays a failure. */
async function unless<T>(
  isAnswer: (error: WranglerError) => boolean,
  step: () => Promise<T>,
): Promise<T | undefined> {
  try {
    return await step();
  } catch (error) {
    if (error instanceof WranglerError && isAnswer(error)) return undefined;
    throw error;
  }
}
