import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { expect } from "vitest";
import { PROJECT_ROOT } from "../../infra/local/project.ts";
import { testBothNix, testNix } from "../support/nix.ts";
import { run } from "../support/processes.ts";
import { scratch } from "../support/programs.ts";
import { configured, KEY, withFlake } from "./flake.ts";

const { packages } = JSON.parse(readFileSync(join(PROJECT_ROOT, "package-lock.json"), "utf8"));

testBothNix(
  "each module sets the substituter, the key, the netrc and the service",
  async (machine) => {
    const nix = machine();
    const options = { tokenFile: "/run/secret", watchStore: { enable: true } };
    for (const [module, system, services] of [
      ["nixosModules", "x86_64-linux", "systemd.services"],
      ["darwinModules", "aarch64-darwin", "launchd.daemons"],
      ["homeModules", "aarch64-linux", "systemd.user.services"],
      ["homeModules", "x86_64-darwin", "launchd.agents"],
    ]) {
      const shown = `c: { inherit (c) assertions; inherit (c.nix) settings; services = c.${services}; }`;
      const cases = [options, { netrcFile: "/run/netrc", watchStore: { enable: false } }];
      const body = `map (${shown}) [ ${cases.map((each) => configured(module, each)).join(" ")} ]`;
      const [full, plain] = JSON.parse(await nix.run("eval", ...withFlake(nix, system, body)));
      expect(full.settings).toEqual({
        "extra-substituters": ["https://cache.example.org:8443/team"],
        "extra-trusted-public-keys": [KEY],
        "netrc-file": expect.stringMatching(/narthex\/netrc$/),
      });
      expect(full.assertions).toMatchObject([{ assertion: true }]);
      expect(Object.keys(full.services)).toEqual(["narthex-netrc", "narthex-watch-store"]);
      expect(JSON.stringify(full.services["narthex-watch-store"])).toContain("/run/secret");
      expect([plain.settings["netrc-file"], plain.services]).toEqual(["/run/netrc", {}]);
    }
  },
);

testNix("newest", "the client builds, and the services' scripts do their jobs", async (machine) => {
  const visible = `extra-sandbox-paths = ${join(PROJECT_ROOT, "node_modules")} ${dirname(process.execPath)}`;
  const nix = machine(undefined, [visible]);
  const tarballs = Object.fromEntries(
    Object.entries(packages).map(([key, { version }]) => [
      `${basename(key)}-${version}.tgz`,
      join(PROJECT_ROOT, key),
    ]),
  );
  const system = `${process.arch === "arm64" ? "aarch64" : "x86_64"}-linux`;
  const home = scratch();
  const tokenFile = join(home, "it's secret");
  const watchStore = { enable: true, extraArgs: ["--exclude", "* $x'"] };
  const config = configured("homeModules", { tokenFile, watchStore }, { home });
  const body = `let services = ${config}.systemd.user.services; in
    nixpkgs.legacyPackages.${system}.runCommand "all" { } ''
      mkdir $out; cp -r \${flake.packages.${system}.default} $out/client
      cp \${services.narthex-netrc.Service.ExecStart} $out/netrc
      cp \${services.narthex-watch-store.Service.ExecStart} $out/watch ''`;
  const built = await nix.run("build", "--no-link", ...withFlake(nix, system, body, { tarballs }));
  const out = nix.store + JSON.parse(built)[0].outputs.out;

  expect((await run(join(out, "client/bin/narthex"), ["push", "--help"])).stdout).toContain(
    "--dry-run",
  );
  expect(existsSync(join(out, "client/share/zsh/site-functions/_narthex"))).toBe(true);

  await expect(run(join(out, "netrc"), [])).rejects.toThrow("it's secret");
  writeFileSync(tokenFile, "\uFEFFa.b-c\r\n");
  await run(join(out, "netrc"), []);
  const netrc = join(home, "state/narthex/netrc");
  expect(readFileSync(netrc, "utf8")).toMatch(
    /^machine cache.example.org login narthex password a.b-c\n/,
  );
  expect(statSync(netrc).mode & 0o777).toBe(0o600);

  const script = readFileSync(join(out, "watch"), "utf8").replace(/exec \S+/, "printf '%s\\n'");
  expect((await run("sh", ["-c", script])).stdout.trim().split("\n")).toEqual([
    ...["--url", "https://cache.example.org:8443/team", "--cache", "team", "watch-store"],
    ...["--state-dir", dirname(netrc), ...watchStore.extraArgs],
  ]);
});
