import { Command } from "commander";
import { expect, test } from "vitest";
import { changeFor } from "../../../src/cli/caches/change.ts";
import { withSettingFlags } from "../../../src/cli/caches/flags.ts";
import { Output } from "../../../src/cli/output.ts";
import { SecretKey } from "../../../src/nix/keys.ts";

const [KEY, OTHER] = ["a-1", "b-1"].map((name) => String(SecretKey.generate(name).publicKey));
const a = { url: "https://a.example/", public_keys: [KEY], token_secret: "NARTHEX_UPSTREAM_A" };
const NOW = { private: true, retention: { max_idle: "30d" }, upstreams: [a] };

function change(line) {
  const command = withSettingFlags(new Command().exitOverride(), new Output(() => false), {
    mayUndo: true,
  });
  return changeFor(command.parse(line.split(" "), { from: "user" }).opts(), NOW);
}

test.each([
  ["--public --priority 0", { private: false, priority: 0 }],
  ["--private --no-max-size --add-upstream https://a.example", {}],
  ["--max-size 1GB", { retention: { max_size: "1GB" } }],
  ["--no-max-idle", { retention: null }],
  ["--remove-upstream https://A.example", { upstreams: [] }],
  [
    "--add-upstream https://a.example --upstream-mode mirror",
    { upstreams: [{ ...a, mode: "mirror" }] },
  ],
  [
    "--add-upstream https://cache.nixos.org/",
    {
      upstreams: [
        a,
        {
          url: "https://cache.nixos.org",
          public_keys: [expect.stringMatching(/^cache.nixos.org-1:6NCH/)],
        },
      ],
    },
  ],
  [
    `--upstream https://b.example --upstream-key none --upstream https://a.example --upstream-key ${KEY} --upstream-key ${OTHER}`,
    {
      upstreams: [
        { url: "https://b.example", public_keys: [] },
        { ...a, public_keys: [KEY, OTHER] },
      ],
    },
  ],
])("case %#: the patch has only what changes", (line, patch) => {
  expect(change(line)).toEqual(patch);
});

test.each([
  ["--add-upstream https://b.example", "needs its public key"],
  ["--remove-upstream https://b.example", "the cache has https://a.example"],
])("%s is refused", (line, reason) => {
  expect(() => change(line)).toThrow(reason);
});
