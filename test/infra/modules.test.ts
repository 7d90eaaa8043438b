import { spawn } from "node:child_process";
import { once } from "node:events";
import {
  mkdirSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, expect, onTestFinished } from "vitest";
import { PROJECT_ROOT } from "../../infra/local/project.ts";
import { freePort } from "../bench/nginx.ts";
import { ENTRY } from "../cli/run.ts";
import { eventually } from "../support/eventually.ts";
import { NIX, NixClient } from "../support/nix-client.ts";
import { executable, makePath } from "../support/paths.ts";
import { attempt } from "../support/processes.ts";
import { scratch, testWith } from "../support/programs.ts";
import { puller, tampering } from "../support/pulling.ts";
import { startSharedServer } from "../support/server.ts";
import { configured, KEY, REAL_LIB, withFlake } from "./flake.ts";
import { unitFiles } from "./units.ts";

const [LINUX, DARWIN] = ["x86_64-linux", "aarch64-darwin"];
let server = {};

beforeAll(async () => {
  server = await startSharedServer({ settings: { caches: { main: { private: true } } } });
});

function testModule(name, programs, body) {
  testWith([NIX.newest, ...programs], name, (context) => {
    context.skip(!REAL_LIB, "nixpkgs' lib is not among the vectors, or at NARTHEX_NIXPKGS_LIB");
    return body();
  });
}

async function evaluate(module, system, options, host) {
  const nix = new NixClient(NIX.newest, scratch());
  const shown = `(c: { inherit (c) warnings; settings = c.nix.settings or { }; })`;
  const body = `${shown} ${configured(module, options, host)}`;
  return JSON.parse(await nix.run("eval", ...withFlake(nix, system, body)));
}

/** A machine with a module's scripts built. `inside` gives arguments for bwrap to run a command on it. */
async function install(module, system, options) {
  const nix = new NixClient(NIX.newest, scratch(), server);
  const pkgs = `nixpkgs.legacyPackages.${system}`;
  const given = { url: server.url, publicKey: server.publicKey, ...options };
  const host = {
    nix: { package: dirname(dirname(NIX.newest)) },
    client: `${pkgs}.writeShellScriptBin "narthex" ''exec ${process.execPath} ${ENTRY} "$@"''`,
  };
  const body = `let c = ${configured(module, given, host)};
    json = builtins.toJSON { inherit (c) systemd launchd environment; };
    in ${pkgs}.runCommand "config" { } "printf %s \${nixpkgs.lib.escapeShellArg json} > $out"`;
  const [built] = JSON.parse(await nix.run("build", "--no-link", ...withFlake(nix, system, body)));
  const config = JSON.parse(readFileSync(nix.store + built.outputs.out, "utf8"));

  for (const name of ["var/log", "home/me/Library/Logs", "run", "root", "tmp"])
    mkdirSync(join(nix.store, name), { recursive: true });
  const nixFolder = dirname(dirname(NIX.newest));
  const shared = [
    ...["/usr", "/bin", "/lib", "/lib64", "/etc", "/sys", PROJECT_ROOT],
    ...[realpathSync(nixFolder), dirname(process.execPath), server.netrc],
  ];
  const inside = (...command) => [
    ...["--die-with-parent", "--bind", nix.store, "/", "--dev", "/dev", "--proc", "/proc"],
    ...shared.flatMap((path) => ["--ro-bind-try", path, path]),
    ...command,
  ];
  const env = {
    NIX_CONF_DIR: "/root",
    NIX_CONFIG: `${nix.env.NIX_CONFIG}\nstore = local`,
    HOME: "/root",
    TMPDIR: "/tmp",
  };
  return {
    config,
    env,
    inside,
    attempt: (...command) => attempt("bwrap", inside(...command), { env }),
    write: (path, text) => writeFileSync(nix.store + path, text),
    root: nix.store,
  };
}

testModule("every module lists the proxy, and the real cache with it", [], async () => {
  for (const [module, system] of [
    ["nixosModules", LINUX],
    ["darwinModules", DARWIN],
    ["homeModules", LINUX],
    ["homeModules", DARWIN],
  ]) {
    const { settings, warnings } = await evaluate(module, system, { proxy: { enable: true } });
    expect([warnings, settings["extra-substituters"]]).toEqual([
      [],
      ["http://127.0.0.1:8790", "https://cache.example.org:8443/team"],
    ]);
  }
  for (const wrong of [{ proxy: { port: 0 } }, { follow: { pin: "" } }]) {
    const options = { ...wrong, proxy: { enable: true, ...wrong.proxy } };
    await expect(evaluate("nixosModules", LINUX, options)).rejects.toThrow("is not of type");
  }
});

testModule("a setting that would do nothing, or do harm, gets a warning", [], async () => {
  const proxy = { enable: true };
  const unmanaged = { nix: { enable: false } };
  const through = { http_proxy: "http://proxy.example.org" };
  const pushing = { tokenFile: "/run/token", watchStore: { enable: true } };
  for (const [module, options, host, expected] of [
    ["darwinModules", {}, unmanaged, [`extra-trusted-public-keys = ${KEY}`]],
    ["darwinModules", { configureNix: false }, unmanaged, []],
    ["homeModules", { proxy, netrcFile: "/run/netrc" }, {}, ["set tokenFile too"]],
    ["nixosModules", { proxy }, { envVars: through }, ["noProxy"]],
    ["nixosModules", { proxy }, { envVars: { ...through, no_proxy: "a,127.0.0.1" } }, []],
    ["nixosModules", { ...pushing, follow: { pin: "prod" } }, {}, ["can move follow.pin"]],
  ]) {
    const { warnings } = await evaluate(module, LINUX, options, host);
    expect(warnings).toEqual(expected.map((text) => expect.stringContaining(text)));
  }
});

testModule("systemd finds no fault in the units", ["bwrap", "systemd-analyze"], async () => {
  const options = {
    tokenFile: "/run/token",
    proxy: { enable: true },
    watchStore: { enable: true },
  };
  for (const [module, more, flag, count] of [
    ["nixosModules", { follow: { pin: "prod", interval: "5m" } }, "--system", 6],
    ["homeModules", {}, "--user", 4],
  ]) {
    const { config, write, attempt } = await install(module, LINUX, { ...options, ...more });
    const units = Object.entries(unitFiles(config.systemd));
    expect(units).toHaveLength(count);
    for (const [name, text] of units) write(`/root/${name}`, text);
    const files = units.map(([name]) => `/root/${name}`);
    const verify = ["env", "XDG_RUNTIME_DIR=/run", "systemd-analyze", flag, "verify", ...files];
    // It only warns of a line that it cannot read.
    expect(await attempt(...verify)).toMatchObject({ code: 0, stderr: "" });

    write(files[0], `${units[0][1]}\n[Unit]\nStartLimitIntervalSec=soon\n`);
    expect((await attempt(...verify)).stderr).toContain("soon");
  }
});

/** For each service manager: the port, and how it would start the module's script there. */
const ACTIVATIONS = {
  NixOS: [
    "nixosModules",
    LINUX,
    ({ systemd: { sockets, services } }) => {
      const { environment, serviceConfig } = services["narthex-proxy"];
      expect(serviceConfig.LoadCredential).toBe("token:/run/token");
      return [
        `--listen=${sockets["narthex-proxy"].socketConfig.ListenStream}`,
        `--setenv=NARTHEX_TOKEN_FILE=${environment.NARTHEX_TOKEN_FILE.replace("%d", "/run")}`,
        serviceConfig.ExecStart,
      ];
    },
  ],
  "Home Manager": [
    "homeModules",
    LINUX,
    ({ systemd: { user } }) => [
      `--listen=${user.sockets["narthex-proxy"].Socket.ListenStream}`,
      user.services["narthex-proxy"].Service.ExecStart,
    ],
  ],
  "nix-darwin": [
    "darwinModules",
    DARWIN,
    ({ launchd: { daemons } }) =>
      asInetd(daemons["narthex-proxy"].serviceConfig, daemons["narthex-proxy"].command),
  ],
  "Home Manager on macOS": [
    "homeModules",
    DARWIN,
    ({ launchd: { agents } }) =>
      asInetd(agents["narthex-proxy"].config, ...agents["narthex-proxy"].config.ProgramArguments),
  ],
};

function asInetd({ Sockets: { proxy } }, program) {
  return [`--listen=${proxy.SockNodeName}:${proxy.SockServiceName}`, "--inetd", program];
}

for (const [name, [module, system, activation]] of Object.entries(ACTIVATIONS)) {
  const title = `${name}: the socket serves Nix, and without a token leaves it to the real cache`;
  testModule(title, ["bwrap", "systemd-socket-activate", NIX.system], async () => {
    const port = await freePort();
    const options = { tokenFile: "/run/token", proxy: { enable: true, port } };
    const { config, env, inside, write } = await install(module, system, options);
    const direct = await tampering(server, () => {});
    // To the old Nix, a substituter that it knows and that does not answer is fatal.
    const user = puller(server, "system", [
      `substituters = http://127.0.0.1:${port} ${direct.url}`,
    ]);

    for (const [token, directNars] of [
      [server.token, 0],
      ["\n", 1],
    ]) {
      write("/run/token", token);
      const passed = Object.keys(env).map((each) => `--setenv=${each}`);
      const command = [
        "--unshare-pid",
        "systemd-socket-activate",
        ...passed,
        ...activation(config),
      ];
      const manager = spawn("bwrap", inside(...command), { env: { ...process.env, ...env } });
      onTestFinished(() => manager.kill("SIGKILL"));
      await once(manager.stderr, "data");

      const path = makePath(`served-${port}-${directNars}`, name);
      await server.add([path]);
      await user.nix.run("build", "--no-link", path.storePath);
      expect(direct.lines.filter((line) => line.includes("/nar/"))).toHaveLength(directNars);
      if (directNars > 0) {
        const { stdout } = await user.cli.attempt(["doctor"]);
        expect(stdout).toMatch(/PROBLEM +proxy .*token file is missing or empty/);
      }
      manager.kill("SIGKILL");
      await once(manager, "close");
    }
  });
}

/** A system whose switch is logged, and then runs `script`. */
function nixosSystem(name, script = "", narthex = {}) {
  const program = `#!/bin/sh\necho "${name} $1" >> /run/switches\n${script}\n`;
  return makePath(name, {
    bin: { "switch-to-configuration": executable(program) },
    etc: { narthex },
  });
}

testModule("NixOS follows a pin from a system built by hand", ["bwrap", "flock"], async () => {
  const follow = { pin: "prod", check: "false | cat\ntrue", allowFailedUnits: true };
  const { config, root, write, attempt } = await install("nixosModules", LINUX, {
    tokenFile: "/run/token",
    follow,
  });
  const service = config.systemd.services["narthex-follow"];
  // What keeps systemd and the switch from ending the activation cannot be run here.
  expect(service).toMatchObject({
    restartIfChanged: false,
    unitConfig: { "X-StopOnRemoval": false },
    serviceConfig: { KillMode: "process" },
  });
  const look = (...args) => attempt(service.serviceConfig.ExecStart, ...args);
  const profiles = "/nix/var/nix/profiles";
  const at = () => readlinkSync(join(root, profiles, readlinkSync(`${root + profiles}/system`)));
  const switches = () => readFileSync(`${root}/run/switches`, "utf8");
  const move = async (system) => {
    write("/run/switches", "");
    await server.add([system]);
    await server.api("PUT", "/caches/main/pins/prod", { path: system.hash });
  };

  const byHand = nixosSystem("by-hand");
  await new NixClient(NIX.newest, dirname(root)).register(byHand);
  await attempt(
    NIX.newest,
    "build",
    "--no-link",
    "--profile",
    `${profiles}/system`,
    byHand.storePath,
  );
  const failing = nixosSystem("failing", "exit 4");
  await move(failing);
  expect((await look()).stderr).toContain("/run/token");
  write("/run/token", await server.mint(["read:main"]));
  expect((await look()).stdout).toContain("activation failed: it exited with 4");
  expect([switches(), at()]).toEqual(["failing switch\nby-hand switch\n", byHand.storePath]);
  expect((await look()).stdout).toContain("not tried again");
  expect((await look("--retry")).stdout).toContain("activation failed");

  const { "narthex/check": check, ...others } = config.environment.etc;
  await move(nixosSystem("unwell", "", { check: executable(readFileSync(root + check.source)) }));
  expect((await look()).stdout).toContain("the check failed");
  expect(at()).toBe(byHand.storePath);

  const files = Object.entries(others).map(([path, { text }]) => [path.split("/")[1], text]);
  const lenient = nixosSystem("lenient", "exit 4", Object.fromEntries(files));
  await move(lenient);
  expect([(await look()).code, at()]).toEqual([0, lenient.storePath]);

  // As KillMode=process does: the follower alone, while the switch is under way.
  const slow = nixosSystem("slow", "until [ -e /run/go ]; do sleep 0.1; done");
  await move(slow);
  const stopped = `"$0" & until [ -s /run/switches ]; do sleep 0.1; done; kill $!; wait; touch /run/go; "$0"`;
  const { stdout } = await attempt("sh", "-c", stopped, service.serviceConfig.ExecStart);
  expect([stdout, switches()]).toEqual([
    `Switched to ${slow.storePath}\nAt ${slow.storePath}\n`,
    "slow switch\n",
  ]);

  // Another switch holds the lock until after the follower has moved the profile.
  const patient = nixosSystem("patient", "flock -n /run/nixos/switch-to-configuration.lock true");
  await move(patient);
  mkdirSync(`${root}/run/nixos`);
  const lock = join(root, "run/nixos/switch-to-configuration.lock");
  const holder = spawn("flock", [lock, "sh", "-c", "echo; read line"]);
  onTestFinished(() => holder.stdin.end());
  await once(holder.stdout, "data");
  const looking = look();
  await eventually("it waits for the lock", () =>
    readFileSync("/proc/locks", "utf8").match(new RegExp(`-> FLOCK.*:${statSync(lock).ino} `)),
  );
  holder.stdin.end();
  expect([(await looking).code, at()]).toEqual([0, patient.storePath]);
});
