import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import * as fc from "fast-check";
import { expect, onTestFinished, vi } from "vitest";
import { Configuration } from "../../../src/cli/setup/configuration.ts";
import { credentialsIn, withPassword } from "../../../src/cli/setup/netrc.ts";
import { testBothNix } from "../../support/nix.ts";
import { scratch } from "../../support/programs.ts";
import { listen } from "../relay.ts";

const RUNS = { seed: 28, numRuns: Number(process.env.NARTHEX_GENERATED_FILES ?? 20) };

const oneOf = fc.constantFrom;
const gap = oneOf(" ", " ", "\t", "  ");
const joined = (...parts) => fc.tuple(...parts).map((each) => each.join(""));
const linesOf = (line, maxLength) =>
  fc
    .tuple(fc.array(line, { minLength: 1, maxLength }), oneOf("\n", "\r\n"), fc.boolean())
    .map(([lines, end, isEnded]) =>
      (lines.join("\n") + (isEnded ? "\n" : "")).replaceAll("\n", end),
    );

const LISTS = ["substituters", "trusted-public-keys"];
const item = fc.nat(999).map((number) => `http://cache-${number}.invalid`);
const setting = fc.oneof(
  joined(
    oneOf("", "extra-", "extra-", "  extra-", "# "),
    oneOf(...LISTS, "binary-caches", "binary-cache-public-keys"),
    gap,
    oneOf("="),
    fc.array(joined(gap, item), { maxLength: 2 }).map((words) => words.join("")),
    oneOf("", "", " ", "#x", " # include a.conf"),
  ),
  joined(
    oneOf("netrc-file", "extra-netrc-file"),
    gap,
    oneOf("= /"),
    oneOf("a", "é", "b \t c", "d#e"),
  ),
  oneOf("", "!include absent.conf", "include ."),
);
const confWith = (...includes) =>
  joined(
    oneOf("", "", "\uFEFFsubstituters = http://misread.invalid\n"),
    linesOf(fc.oneof(setting, oneOf("", ...includes)), 5),
  );
const confs = fc.record({
  "etc/nix.conf": confWith("include ../config/nix/a.conf"),
  "xdg/nix/nix.conf": confWith(),
  "config/nix/nix.conf": confWith("include a.conf", "!include\tsub/b.conf # b"),
  "config/nix/a.conf": confWith("include ./sub/b.conf"),
  "config/nix/sub/b.conf": confWith("!include a.conf"),
});

testBothNix("generated nix.conf files are read as Nix reads them", async (machine) => {
  const nix = machine();
  const at = (name) => join(nix.folder, name);
  onTestFinished(() => vi.unstubAllEnvs());
  const property = fc.asyncProperty(confs, setting, fc.boolean(), async (files, last, isListed) => {
    for (const [name, text] of Object.entries(files)) {
      mkdirSync(dirname(at(name)), { recursive: true });
      // Without Nix's defaults, which are not ours to know.
      const first = name === "etc/nix.conf" ? LISTS.map((list) => `${list} =\n`).join("") : "";
      writeFileSync(at(name), first + text);
    }
    const listed = ["xdg/nix/nix.conf", "config/nix/a.conf"].map(at).join(":");
    Object.assign(nix.env, {
      NIX_CONF_DIR: at("etc"),
      XDG_CONFIG_DIRS: at("xdg"),
      NIX_CONFIG_HOME: undefined,
      NIX_USER_CONF_FILES: isListed ? listed : undefined,
      NIX_CONFIG: `experimental-features = nix-command\n${/include/.test(last) ? "" : last}`,
    });
    for (const [name, value] of Object.entries(nix.env)) vi.stubEnv(name, value);
    const shown = JSON.parse(await nix.run("show-config", "--json"));
    const ours = Configuration.ofUser();
    expect([ours.netrcFile, ...LISTS.map((name) => ours.words(name))]).toEqual(
      ["netrc-file", ...LISTS].map((name) => shown[name].value),
    );
  });
  await fc.assert(property, RUNS);
});

const [OURS, OTHER] = ["127.0.0.1", "localhost"];
const secret = fc.oneof(
  fc.nat(999).map((number) => `secret${number}`),
  oneOf('"a b"', '"a\\"b\\\\"', "a#b", "a:b="),
);
const between = oneOf(" ", " ", "\t", "\n  ");
const entry = joined(
  oneOf("machine", "MACHINE"),
  gap,
  oneOf(OURS, OTHER, "LocalHost", "elsewhere.invalid"),
  between,
  fc
    .tuple(fc.shuffledSubarray(["login", "password"], { minLength: 2 }), secret, between)
    .map(([keys, value, space]) =>
      keys.map((key) => `${key} ${key === "login" ? "me" : value}`).join(space),
    ),
);
const sound = fc.oneof(
  { arbitrary: entry, weight: 4 },
  oneOf(
    "",
    `# machine ${OURS} login a password commented`,
    `macdef m\nmachine ${OURS} login a password macro\n`,
  ),
);
const faulty = oneOf(
  ...[OURS, OTHER].flatMap((host) =>
    ["", " login", " login me", " login me password", " login me password ", ' password "open'].map(
      (rest) => `machine ${host}${rest}`,
    ),
  ),
  "machine",
  "machin a login b password c",
  "macdef open",
  "macdef m\nlogin a password macro\n",
  "default login a",
  "\xef\xbb\xbf",
);

/** Gives the passwords that Nix sends to our host and to the other, under a netrc. */
async function listener(nix) {
  const sent = new Map();
  const url = await listen(({ headers }, response) => {
    const basic = atob(headers.authorization?.slice("Basic ".length) ?? "");
    sent.set(headers.host.split(":")[0], basic.slice(basic.indexOf(":") + 1) || undefined);
    response.end("StoreDir: /nix/store\n");
  });
  const file = join(nix.folder, "netrc");
  return async (netrc) => {
    writeFileSync(file, netrc, "latin1");
    sent.clear();
    // Nix asks a cache only if it does not remember it.
    nix.env.XDG_CACHE_HOME = scratch();
    const flags = ["--netrc-file", file, "--option", "download-attempts", "1"];
    for (const host of [OURS, OTHER])
      await nix.attempt("store", "ping", "--store", url.replace(OURS, host), ...flags);
    return [sent.get(OURS), sent.get(OTHER)];
  };
}

testBothNix("generated netrc files are read as Nix reads them", async (machine) => {
  const passwordsUnder = await listener(machine());
  const files = joined(linesOf(sound, 5), oneOf("", "\ndefault login any password usual\n"));
  const property = fc.asyncProperty(files, async (netrc) => {
    // Old libcurl ends a macro at a CR, and new libcurl does not.
    fc.pre(!netrc.includes("macdef m\r"));
    const ours = [OURS, OTHER].map((host) => credentialsIn(netrc, host)?.password);
    expect(ours).toEqual(await passwordsUnder(netrc));
  });
  await fc.assert(property, RUNS);
});

testBothNix("whatever netrc holds, the token goes to our host and no other", async (machine) => {
  const passwordsUnder = await listener(machine());
  const property = fc.asyncProperty(linesOf(fc.oneof(sound, faulty), 5), async (before) => {
    const after = withPassword(before, OURS, "token");
    const [ours, other] = await passwordsUnder(after);
    expect([ours, other === "token"]).toEqual(["token", false]);
    expect(credentialsIn(after, OTHER)).toEqual(credentialsIn(before, OTHER));
    expect(withPassword(after, OURS, "token")).toBe(after);
  });
  await fc.assert(property, RUNS);
});
