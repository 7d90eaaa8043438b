import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { digestOf } from "../../src/castore/digest.ts";
import { narthex } from "../cli/run.ts";
import { NIX, NixClient } from "./nix-client.ts";
import { scratch } from "./programs.ts";

/** The people and machines around a server, each with real Nix and the real command. */
export function teamOf(server) {
  const admin = narthex({ server });
  /** A machine whose Nix and command both have `token`, and whose Nix trusts only `keys`. */
  const machine = ({ token = server.token, keys = [], version = "newest" } = {}) => {
    const folder = scratch();
    const netrc = join(folder, "netrc");
    writeFileSync(netrc, token ? `machine 127.0.0.1 login narthex password ${token}\n` : "");
    const nix = new NixClient(NIX[version], folder, { netrc, publicKey: keys.join(" ") });
    return { nix, cli: narthex({ server, nix, env: { NARTHEX_TOKEN: token || undefined } }) };
  };
  return {
    admin,
    machine,
    /** `line` is a command line whose words have no spaces. */
    as: (token) => {
      const cli = narthex({ server, env: { NARTHEX_TOKEN: token } });
      return (line, options) => cli.attempt(line.split(" "), options);
    },
    run: (line, options) => admin.run(line.split(" "), options),
    json: (line) => admin.json(line.split(" ")),
    token: (name, ...permissions) => server.api("POST", "/tokens", { name, permissions }),
    /** With stock Nix. Gives how that ended. */
    async push(cache, paths, options) {
      const { nix } = machine(options);
      await nix.register(...paths);
      const url = `${server.url}/${cache}?compression=zstd`;
      const result = await nix.attempt("copy", "--to", url, ...paths.map((each) => each.storePath));
      await server.settle();
      return result;
    },
    /** Into an empty store, with signatures checked. */
    async expectPulled(cache, paths, options) {
      const { nix } = machine(options);
      await nix.pull(`${server.url}/${cache}`, ...paths);
      for (const path of paths) expect(digestOf(await nix.dump(path))).toBe(digestOf(path.nar));
    },
  };
}

export const succeeded = { code: 0 };
export const failedWith = (message) => ({ code: 1, stderr: expect.stringMatching(message) });
