# Just enough of nixpkgs to evaluate the flake and its modules, and to run what they make with this
# machine's programs. With `realLib`, a checkout of nixpkgs' lib, the module system is the real one.
{
  system,
  # The folder whose bin/ has node, and the folders that the builder's PATH has.
  node,
  path,
  # By file name, the folder that stands for each npm tarball.
  tarballs ? { },
  realLib ? null,
}:
let
  settle =
    value:
    if builtins.isAttrs value && !(value ? outPath) then
      builtins.mapAttrs (_: settle) (
        removeAttrs value (builtins.filter (name: value.${name} == null) (builtins.attrNames value))
      )
    else
      value;
  defaults = builtins.mapAttrs (_: each: if each ? description then each.default or null else defaults each);
  merge = a: b: a // builtins.mapAttrs (name: each: if builtins.elem name [ "watchStore" "proxy" "follow" ] then a.${name} // each else each) b;
  ownLib = rec {
    importJSON = file: builtins.fromJSON (builtins.readFile file);
    concatMapStrings = f: list: builtins.concatStringsSep "" (map f list);
    genAttrs = names: f: builtins.listToAttrs (map (name: { inherit name; value = f name; }) names);
    optional = condition: value: if condition then [ value ] else [ ];
    optionalString = condition: text: if condition then text else "";
    optionalAttrs = condition: set: if condition then set else { };
    findFirst = test: default: list: builtins.head (builtins.filter test list ++ [ default ]);
    escapeShellArg = text: "'${builtins.replaceStrings [ "'" ] [ "'\\''" ] text}'";
    escapeShellArgs = list: toString (map escapeShellArg list);
    licenses.mit = "MIT";
    mkIf = condition: value: if condition then value else null;
    mkDefault = value: value;
    mkOption = option: option;
    mkEnableOption = description: { inherit description; default = false; };
  };
  lib = if realLib == null then ownLib else import realLib;

  runCommand =
    name: _: script:
    derivation {
      inherit name;
      system = builtins.currentSystem;
      builder = "/bin/bash";
      # Nix kills a builder that closes its output before it exits, as a last `tar` would.
      args = [ "-euc" "${script}\ntrue" ];
      PATH = path;
    };
  writeScript = file: text: "printf '#!/bin/bash\\n%s' ${lib.escapeShellArg text} > ${file}; chmod +x ${file}";
  platform = {
    isDarwin = builtins.match ".*darwin" system != null;
    isAarch64 = builtins.match "aarch64.*" system != null;
  };
  pkgs = {
    inherit lib runCommand;
    stdenv = { buildPlatform = platform; hostPlatform = platform; };
    nodejs_24 = node;
    coreutils = "/usr";
    util-linux = "/usr";
    nix = "/usr";
    fetchurl =
      { url, hash }:
      assert builtins.match "sha512-.*" hash != null;
      runCommand "package.tgz" { } "tar -I 'gzip -1' -chf $out --exclude=./node_modules -C ${tarballs.${baseNameOf url} or "/absent"} .";
    writeShellScript = name: text: runCommand name { } (writeScript "$out" text);
    writeShellScriptBin = name: text: runCommand name { } "mkdir -p $out/bin; ${writeScript "$out/bin/${name}" text}";
    callPackage = file: _: import file (builtins.intersectAttrs (builtins.functionArgs (import file)) pkgs);
  };

  /* What a module sets, given the options under programs.narthex and the host's own settings. */
  evaluate =
    module: host: given:
    if realLib == null then
      let
        result = module { inherit config lib pkgs; };
        config = host // { programs.narthex = merge (defaults result.options.programs.narthex) given; };
      in
      settle result.config
    else
      (lib.evalModules {
        specialArgs = { inherit pkgs; };
        modules = [
          module
          { programs.narthex = given; }
          {
            config = host;
            options = lib.genAttrs [ "assertions" "warnings" "environment" "networking" "nix" "systemd" "launchd" "home" "xdg" ] (
              _: lib.mkOption { type = lib.types.anything; default = { }; }
            );
          }
        ];
      }).config;
in
{
  inherit lib evaluate;
  legacyPackages.${system} = pkgs;
}
