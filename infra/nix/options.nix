# The options that the three modules share.
{ lib, pkgs }:
let
  inherit (lib) mkEnableOption mkOption types;

  # A string and not a path, which Nix would copy into the store for everyone to read.
  secretFile =
    description:
    mkOption {
      inherit description;
      type = types.nullOr (types.strMatching "/.*");
      default = null;
      example = "/run/secrets/narthex";
    };
in
{
  enable = mkEnableOption "the Narthex binary cache";
  package = mkOption {
    type = types.package;
    default = pkgs.callPackage ./client.nix { };
    defaultText = "narthex-client";
    description = "The package that has the narthex command.";
  };
  url = mkOption {
    type = types.strMatching "https?://[^/@[:space:]]+(/[A-Za-z0-9_-]*/?)?";
    example = "https://cache.example.org/team";
    description = "The cache's URL, as Nix takes it.";
  };
  publicKey = mkOption {
    type = types.strMatching "[^:[:space:]]+:[A-Za-z0-9+/]{43}=";
    description = "The cache's public key, as `narthex key public` prints it.";
  };
  tokenFile = secretFile "A file that holds a token. Nix's netrc is made from it.";
  netrcFile = secretFile "A netrc for Nix to use as it is, in place of one made from tokenFile.";
  configureNix = mkOption {
    type = types.bool;
    default = true;
    description = "Whether to set nix.settings. Switch it off if you write nix.conf in another way.";
  };
  proxy = {
    enable = mkEnableOption "the substituter on loopback through which Nix gets patches";
    port = mkOption {
      type = types.ints.between 1 65535;
      default = 8790;
      description = "Its port on 127.0.0.1. Every user of the machine can read the cache there.";
    };
  };
  watchStore = {
    enable = mkEnableOption "the service that pushes all that this machine builds";
    tokenFile = secretFile "A file that holds a token that may write. By default, tokenFile.";
    extraArgs = mkOption {
      type = types.listOf types.str;
      default = [ ];
      example = [ "--logs" ];
      description = "More arguments for `narthex watch-store`.";
    };
  };
}
