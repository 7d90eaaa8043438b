# The package narthex-client. Its npm packages are fetched by the hashes in package-lock.json, so
# there is no second hash to keep up to date.
{
  lib,
  stdenv,
  runCommand,
  fetchurl,
  nodejs_24,
  registry ? "https://registry.npmjs.org",
}:
let
  root = ../..;
  manifest = lib.importJSON (root + "/package.json");
  locked = (lib.importJSON (root + "/package-lock.json")).packages;

  os = if stdenv.buildPlatform.isDarwin then "darwin" else "linux";
  cpu = if stdenv.buildPlatform.isAarch64 then "arm64" else "x64";
  direct = lib.importJSON ../client/packages.json ++ [ "@esbuild/${os}-${cpu}" ];

  entry = from: name: {
    inherit name;
    key =
      if locked ? "${from}/node_modules/${name}" then
        "${from}/node_modules/${name}"
      else
        "node_modules/${name}";
  };
  packages = builtins.genericClosure {
    startSet = map (entry "") direct;
    operator = { key, ... }: map (entry key) (builtins.attrNames (locked.${key}.dependencies or { }));
  };

  unpack =
    { name, key }:
    let
      tarball = fetchurl {
        url = "${registry}/${name}/-/${baseNameOf name}-${locked.${key}.version}.tgz";
        hash = locked.${key}.integrity;
      };
    in
    ''
      mkdir -p ${key}
      tar -xzf ${tarball} -C ${key} --strip-components=1 --no-same-owner
    '';

  copy = name: "cp -r ${root + "/${name}"} ${name}\n";
  sources = [
    "bin"
    "infra"
    "src"
    "LICENSE"
    "package.json"
    "package-lock.json"
    "tsconfig.json"
  ];
in
runCommand "narthex-client-${manifest.version}"
  {
    meta = {
      description = "The narthex command, for pushing to and using a Narthex binary cache";
      license = lib.licenses.mit;
      mainProgram = "narthex";
    };
  }
  ''
    ${lib.concatMapStrings copy sources}
    ${lib.concatMapStrings unpack packages}
    chmod -R u+w .
    ${nodejs_24}/bin/node infra/setup/client.js --folder $out/lib/narthex

    sed -i '1s|.*|#!${nodejs_24}/bin/node|' $out/lib/narthex/bin/narthex.js
    mkdir -p $out/bin $out/share/{bash-completion/completions,zsh/site-functions,fish/vendor_completions.d}
    ln -s ../lib/narthex/bin/narthex.js $out/bin/narthex
    $out/bin/narthex completion bash > $out/share/bash-completion/completions/narthex
    $out/bin/narthex completion zsh > $out/share/zsh/site-functions/_narthex
    $out/bin/narthex completion fish > $out/share/fish/vendor_completions.d/narthex.fish
  ''
