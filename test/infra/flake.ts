import { existsSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { PROJECT_ROOT } from "../../infra/local/project.ts";
import { VECTORS } from "../support/vectors.ts";

// nixpkgs is not here: a stand-in gives the flake its few functions. Where there is a checkout of
// nixpkgs' lib/, the newest Nix checks the options with the real module system.

const lib = process.env.NARTHEX_NIXPKGS_LIB ?? join(VECTORS, "nixpkgs-lib");
export const REAL_LIB = existsSync(lib) ? lib : null;

export const KEY = `cache-1:${"A".repeat(43)}=`;

const toNix = (value) => `(builtins.fromJSON ${JSON.stringify(JSON.stringify(value))})`;

/** Nix code in which `flake` and `nixpkgs` are known. */
export function withFlake(nix, system, body, more = {}) {
  const settings = {
    system,
    node: dirname(dirname(process.execPath)),
    path: "/usr/bin:/bin",
    realLib: nix.isNewest ? REAL_LIB : null,
    ...more,
  };
  const file = join(nix.folder, "expression.nix");
  writeFileSync(
    file,
    `let nixpkgs = import ${import.meta.dirname}/nixpkgs-stand-in.nix ${toNix(settings)};
      flake = (import ${PROJECT_ROOT}/flake.nix).outputs { inherit nixpkgs; }; in ${body}`,
  );
  return ["--impure", "--json", "--file", file];
}

/** Nix code for what a module sets. `client` is Nix code for its package. */
export function configured(module, options, { home = "/home/me", nix, envVars = {}, client } = {}) {
  const host = {
    xdg: { stateHome: `${home}/state` },
    home: { homeDirectory: home },
    nix: { package: "/usr", envVars: {}, ...nix },
    networking: { proxy: { envVars } },
  };
  const given = {
    enable: true,
    url: "https://cache.example.org:8443/team",
    publicKey: KEY,
    ...options,
  };
  const more = client ? `{ package = ${client}; }` : "{ }";
  return `(nixpkgs.evaluate flake.${module}.default ${toNix(host)} (${toNix(given)} // ${more}))`;
}
