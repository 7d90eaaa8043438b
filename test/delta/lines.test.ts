import { expect, test } from "vitest";
import { compareVersions, lineOf, versionIn } from "../../src/delta/lines.ts";
import { NIX, NixClient } from "../support/nix-client.ts";
import { makePath } from "../support/paths.ts";
import { scratch } from "../support/programs.ts";

test.for([
  ["openssl-3.0.1-dev", "openssl-dev", "3.0.1"],
  ["python3.12-requests-2.32.3", "python3.12-requests", "2.32.3"],
  ["app-v2-0a1b2c3d", "app", "2"],
  ["tool-unstable-2026-01-02", "tool-unstable", "2026.01.02"],
  ["nixos-system-web-26.05.20260102.9f00abc", "nixos-system-web", "26.05.20260102"],
  ["nixos-24.11pre690827.5633bcf", "nixos", "24.11pre690827"],
  ["source-0c0x7k2m9qh1", "source", ""],
  ["7zip", "7zip", ""],
])("%s is of the line %s, at the version %s", ([name, line, version]) => {
  const { path } = makePath(name, "");
  expect([lineOf(path), versionIn(path)]).toEqual([line, version]);
});

test("versions compare as in Nix", async () => {
  const versions = [
    "",
    "1",
    "1.0",
    "1.0pre1",
    "1.0a",
    "1.0.1",
    "1.00",
    "1.9",
    "1.10",
    "2-b",
    "2.3q",
  ];
  const list = `[${versions.map((version) => `"${version}"`).join(" ")}]`;
  const expression = `map (a: map (builtins.compareVersions a) ${list}) ${list}`;
  const output = await new NixClient(NIX.system, scratch()).run(
    "eval",
    "--json",
    "--expr",
    expression,
  );
  expect(versions.map((a) => versions.map((b) => compareVersions(a, b)))).toEqual(
    JSON.parse(output),
  );
});
