import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { testBothNix } from "../support/nix.ts";
import { run } from "../support/processes.ts";

const RECIPES = `
  let
    make = name: script: attrs: derivation ({
      inherit name;
      system = builtins.currentSystem;
      builder = "/bin/sh";
      args = [ "-c" script ];
    } // attrs);
    floats = { __contentAddressed = true; outputHashMode = "recursive"; outputHashAlgo = "sha256"; };
    fix = algo: mode: make "fixed-\${algo}" "printf hi > $out" {
      outputHash = builtins.hashString algo "hi"; outputHashAlgo = algo; outputHashMode = mode;
    };
  in rec {
    library = make "library" "echo compiling; echo $out and $out > $out" { };
    program = make "program" "echo \${library} $out > $out" { };
    split = make "split" "echo > $out; echo > $dev" { outputs = [ "out" "dev" ]; };
    broken = make "broken" "echo no luck; exit 3" { };
    flat = fix "sha256" "flat";
    flatMd5 = fix "md5" "flat";
    narSha1 = fix "sha1" "recursive";
    awkward = make "awkward" "\${split.dev} \${split} \${flat} \${narSha1} \${placeholder "out"}" {
      source = builtins.toFile "source" "text";
      escapes = "\\"\\\\ \\n\\r\\t \u0001\u007f é 😀";
      "10" = 1; "9" = 2; "__proto__" = 3; "😀" = 4; "\uff5e" = 5;
    };
    structured = make "structured" "\${awkward}" {
      __structuredAttrs = true;
      numbers = [ 1.5 9007199254740993 (-1) ];
      nested = { "10" = null; "9" = true; text = "\\"é\\n\u0001"; };
    };
    notUtf8 = make "not-utf8" "" { half = builtins.substring 0 1 "é"; };
    floating = make "floating" "echo $out > $out" floats;
    floatingUser = make "floating-user" "echo \${floating} > $out" floats;
    deferred = make "deferred" "echo \${floating} > $out" { };
    impure = make "impure" "" { __impure = true; };
  }
`;

/** A `NixClient` with no network, and with recipes to build. */
function withRecipes(client) {
  const { program, folder, store, env } = client;
  const recipes = join(folder, "recipes.nix");
  writeFileSync(recipes, RECIPES);
  const common = ["--extra-experimental-features", "impure-derivations", "--offline"];
  const call = (args, input) => run(program, [...common, ...args], { env, input, cwd: folder });
  return {
    ...client,
    recipes,
    call,
    text: async (...args) => (await call(args)).stdout.trim(),
    json: async (...args) => JSON.parse((await call([...args, "--json"])).stdout),
    fileOf: (path) => join(store, "nix/store", path),
  };
}

export function testEachNix(name, body) {
  testBothNix(name, (machine) => body(withRecipes(machine())));
}
