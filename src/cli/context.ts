import { type ClientOptions, NarthexClient } from "../client/index.ts";
import { fetchAsNix } from "./network/fetch.ts";
import { Output } from "./output.ts";
import { type GlobalOptions, givenToken, type Target, targetOf } from "./target.ts";

export type { GlobalOptions, Target };

/** What every command is given. Its methods work once the arguments have been parsed. */
export class Context {
  readonly output: Output = new Output(() => this.options().json === true);
  readonly options: () => GlobalOptions;
  #held: Target | undefined;

  constructor(options: () => GlobalOptions) {
    this.options = options;
  }

  /** The token from the flag or the environment. */
  givenToken(): string | undefined {
    return givenToken(this.options());
  }

  /** From `url`, the flags, the environment and the saved login, in that order. */
  target(url?: string): Target {
    if (!this.#held || url !== undefined) return targetOf(this.options(), url);
    return { ...this.#held, token: targetOf(this.options(), this.#held.url).token };
  }

  /** For a command that keeps running: a later login may renew its token, but not move it. */
  holdTarget(): void {
    this.#held = this.target();
  }

  /** The same, from an argument that is a cache's name or its URL. */
  targetNamed(cache: string | undefined): Target {
    if (cache === undefined || cache.includes(":")) return this.target(cache);
    return { ...this.target(), cache, isAssumed: false };
  }

  client(overrides: Partial<ClientOptions> = {}): NarthexClient {
    return new NarthexClient({ fetch: fetchAsNix, ...this.target(overrides.url), ...overrides });
  }
}
