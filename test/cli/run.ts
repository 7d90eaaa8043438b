import { delimiter, dirname, join } from "node:path";
import { shellQuote } from "../../src/codec/shell.ts";
import { attempt, run } from "../support/processes.ts";
import { scratch } from "../support/programs.ts";

export const ENTRY = join(import.meta.dirname, "../../bin/narthex.js");

/**
 * The real command, in a HOME of its own. With `server` it is that server's admin, and with `nix`
 * (a `NixClient`) it runs on that machine. `env` adds variables, or removes undefined ones.
 */
export function narthex({ server, nix, env } = {}) {
  const home = nix?.folder ?? scratch();
  const base = {
    HOME: home,
    XDG_CONFIG_HOME: join(home, "config"),
    XDG_CACHE_HOME: join(home, "cache"),
    XDG_STATE_HOME: join(home, "state"),
    NIX_CONF_DIR: home,
    NIX_CONFIG: undefined,
    NIX_USER_CONF_FILES: undefined,
    NARTHEX_URL: server?.url,
    NARTHEX_TOKEN: server?.token,
    NARTHEX_TOKEN_SECRET: undefined,
    NARTHEX_SIGNING_KEY: undefined,
    ...nix?.env,
    ...(nix?.isNewest && { PATH: dirname(nix.program) + delimiter + process.env.PATH }),
    ...env,
  };
  const start = (how, args, options) =>
    how(process.execPath, [ENTRY, ...args], {
      cwd: home,
      ...options,
      env: { ...base, ...options?.env },
    });
  return {
    home,
    env: base,
    /** Gives `{ code, stdout, stderr, bytes }`. Options: `input`, `env` and `cwd`. */
    attempt: (args, options) => start(attempt, args, options),
    /** The same, for a command that must succeed. */
    run: (args, options) => start(run, args, options),
    /** The same at a terminal, where `input` is typed. All output is in `stdout`. */
    atTerminal: (args, input, before = "") => {
      const command = before + [process.execPath, ENTRY, ...args].map(shellQuote).join(" ");
      return attempt("script", ["-qec", command, "/dev/null"], { cwd: home, env: base, input });
    },
    json: async (args, options) =>
      JSON.parse((await start(run, ["--json", ...args], options)).stdout),
  };
}
