import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { bundleWorker } from "../../infra/local/bundle.ts";
import { startRuntime } from "../../infra/local/runtime.ts";
import { generateTokenSecret, TokenKeys } from "../../src/auth/tokens.ts";
import { SecretKey } from "../../src/nix/keys.ts";
import { eventually } from "./eventually.ts";

export { eventually };

const bundles = new Map();

/** The real Worker on workerd, under production's limits. Tests get one from `startServer`. */
export class Harness {
  logs = [];
  port = 0;
  signingKey = SecretKey.generate("test-1");
  tokenSecret = generateTokenSecret();
  /** Of the Worker's clock, which must not go back at a restart. */
  #jumps = [];

  /** Options: `secrets`, `production`, `skipWaitsUpTo`, `entry`, and those of `startRuntime`. */
  constructor(folder, options = {}) {
    mkdirSync(folder, { recursive: true });
    this.folder = folder;
    this.netrc = join(folder, "netrc");
    this.options = options;
  }

  get publicKey() {
    return String(this.signingKey.publicKey);
  }

  async start() {
    const {
      entry = join(import.meta.dirname, "worker.ts"),
      secrets,
      production,
      skipWaitsUpTo = 0,
      ...rest
    } = this.options;
    if (!bundles.has(entry)) bundles.set(entry, bundleWorker(entry));
    this.runtime = await startRuntime({
      settings: {},
      ...rest,
      modules: await bundles.get(entry),
      port: this.port,
      storage: join(this.folder, "storage"),
      secrets: {
        NARTHEX_SIGNING_KEY: this.signingKey.reveal(),
        NARTHEX_TOKEN_SECRET: this.tokenSecret,
        ...secrets,
      },
      onLog: (line) => this.logs.push(line),
    });
    this.url = this.runtime.url;
    this.port = Number(new URL(this.url).port);
    // Only the R2 binding's times can be made to follow the clock.
    const limit = /"s3":/.test(JSON.stringify(rest.settings)) ? 0 : skipWaitsUpTo;
    if (skipWaitsUpTo) await this.#askWrapper("clock", { limit, jumps: this.#jumps });
    this.token ??= await this.mint(["admin"]);
    writeFileSync(this.netrc, `machine 127.0.0.1 login narthex password ${this.token}\n`);
    if (production) await this.production(production);
    return this;
  }

  async stop() {
    // This notes the jumps, unless the Worker is beyond answering.
    await this.now().catch(() => {});
    await this.runtime?.stop();
    this.runtime = undefined;
  }

  /** Keeps the bucket and the port, and loses the queue. */
  async restart(changes = {}) {
    await this.stop();
    this.options = { ...this.options, ...changes };
    return this.start();
  }

  /** The time on the Worker's clock, which is ahead by the waits that it has skipped. */
  async now() {
    if (this.runtime && this.options.skipWaitsUpTo) this.#jumps = await this.#askWrapper("jumps");
    return Date.now() + (this.#jumps.at(-1)?.ahead ?? 0);
  }

  async mint(permissions, more = {}) {
    const request = { name: permissions.join("+").slice(0, 50), permissions, ...more };
    return (await new TokenKeys(this.tokenSecret).mint(request, await this.now())).token;
  }

  /** As the admin, unless `token` says otherwise; `null` is nobody. */
  fetch(path, { token = this.token, json, headers, ...init } = {}) {
    return fetch(this.url + path, {
      redirect: "manual",
      body: json && JSON.stringify(json),
      ...init,
      headers: { ...(token ? { Authorization: `Bearer ${token}` } : {}), ...headers },
    });
  }

  async status(path, init) {
    const response = await this.fetch(path, init);
    await response.arrayBuffer();
    return response.status;
  }

  /** A call under /api/v1 that must succeed. */
  async api(method, path, json) {
    const response = await this.fetch(`/api/v1${path}`, { method, json });
    const text = await response.text();
    if (!response.ok) throw new Error(`${method} ${path}: ${response.status} ${text}`);
    return text ? JSON.parse(text) : undefined;
  }

  /** Waits until nothing is pending or running, and returns the status. */
  settle(seconds = undefined) {
    const check = async () => {
      const status = await this.api("GET", "/status");
      return status.pending === 0 && status.gc === "idle" && status;
    };
    return eventually("the server is idle", check, seconds);
  }

  async finish(task, options) {
    const { id } = await this.api("POST", `/${task}`, options);
    const check = async () => {
      const { last } = await this.api("GET", `/${task}`);
      return last?.id === id && last;
    };
    return eventually(`${task} has ended`, check, 600);
  }

  /** Collects with no grace period, and returns the report. */
  collect(options = {}) {
    return this.finish("gc", { graceSeconds: 0, ...options });
  }

  async #askWrapper(what, json = {}) {
    const response = await this.fetch(`/__production/${what}`, { method: "POST", json });
    if (!response.ok)
      throw new Error(`the Worker is not under production: ${await response.text()}`);
    return response.json();
  }

  /** Changes the settings of test/support/production.ts. */
  async production(changes) {
    await this.#askWrapper("set", changes);
  }

  /** The bucket calls since the last tally: `{ calls, reads, writes, lists }`. */
  tally() {
    return this.#askWrapper("tally");
  }

  holdIngestion() {
    return this.production({ loseMessages: true });
  }

  async releaseIngestion(seconds = undefined) {
    await this.production({ loseMessages: false });
    await this.runtime.runCron();
    return this.settle(seconds);
  }

  /** The R2 binding, behind the Worker's back. */
  bucket() {
    return this.runtime.miniflare.getR2Bucket("BUCKET");
  }

  /** Each is `{ key, size }`. */
  objects(prefix = "") {
    return this.#askWrapper("objects", { prefix });
  }

  async keys(prefix = "") {
    return (await this.objects(prefix)).map(({ key }) => key);
  }

  /** Uploads a path from test/support/paths.ts as Nix would. Returns the narinfo's response. */
  async upload(path, { base = "", token } = {}) {
    const file = await this.fetch(`${base}/${path.url}`, { method: "PUT", body: path.file, token });
    if (!file.ok) return file;
    return this.fetch(`${base}/${path.hash}.narinfo`, {
      method: "PUT",
      body: path.narinfoText,
      token,
    });
  }

  /** Uploads paths that must be accepted, and waits for their ingestion. */
  async add(paths, options) {
    for (const path of paths) {
      const response = await this.upload(path, options);
      if (!response.ok)
        throw new Error(`${path.path}: ${response.status} ${await response.text()}`);
    }
    await this.settle();
  }

  /** The narinfo's fields, with `Sig` as a list, or nothing for a miss. */
  async narinfo(hash, { base = "", token } = {}) {
    const response = await this.fetch(`${base}/${hash}.narinfo`, { token });
    const text = await response.text();
    if (response.status === 404) return undefined;
    if (!response.ok) throw new Error(`narinfo: ${response.status} ${text}`);
    const fields = Array.from(text.matchAll(/^(\w+): (.*)$/gm), ([, name, value]) => [name, value]);
    const Sig = fields.filter(([name]) => name === "Sig").map(([, value]) => value);
    return { ...Object.fromEntries(fields), Sig };
  }

  async bytes(path, init) {
    const response = await this.fetch(path, init);
    if (!response.ok) throw new Error(`${path}: ${response.status} ${await response.text()}`);
    return new Uint8Array(await response.arrayBuffer());
  }
}
