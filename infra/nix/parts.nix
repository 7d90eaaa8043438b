# What the three modules make of their options. Each runs the scripts under its own service manager.
{
  config,
  lib,
  pkgs,
  # Where the netrc that is made from the token goes.
  netrc,
}:
let
  cfg = config.programs.narthex;
  quote = lib.escapeShellArg;

  # As netrc spells it: without a port, or the brackets of IPv6.
  host = lib.findFirst (part: part != null) "" (
    builtins.tail (builtins.match "https?://([[]([^]]+)[]]|([^/:]+)).*" cfg.url)
  );
  nix = if config.nix.enable or true then config.nix.package else pkgs.nix;
in
rec {
  inherit cfg;
  makesNetrc = cfg.tokenFile != null && cfg.netrcFile == null;
  pushTokenFile =
    if cfg.watchStore.tokenFile != null then cfg.watchStore.tokenFile else cfg.tokenFile;

  assertions = [
    {
      assertion = cfg.watchStore.enable -> pushTokenFile != null;
      message = "programs.narthex.watchStore needs a tokenFile.";
    }
  ];

  settings = {
    extra-substituters = [ cfg.url ];
    extra-trusted-public-keys = [ cfg.publicKey ];
  }
  // lib.optionalAttrs (makesNetrc || cfg.netrcFile != null) {
    netrc-file = if makesNetrc then netrc else cfg.netrcFile;
  };

  # It fails until the secret is there, and the service manager tries again.
  writeNetrc = pkgs.writeShellScript "narthex-netrc" ''
    set -eu
    export PATH=${pkgs.coreutils}/bin
    umask 077
    token=$(tr -cd '[:alnum:]._~+/=-' < ${quote cfg.tokenFile})
    [ -n "$token" ] || { echo ${quote "${cfg.tokenFile} holds no token"} >&2; exit 1; }
    mkdir -p ${quote (dirOf netrc)}
    {
      printf 'machine %s login narthex password %s\n' ${quote host} "$token"
      # Nix reads one netrc, so this one must have what the usual one has.
      if [ -r /etc/nix/netrc ]; then cat /etc/nix/netrc; fi
    } > ${quote "${netrc}.new"}
    mv ${quote "${netrc}.new"} ${quote netrc}
  '';

  # The service sets NARTHEX_TOKEN_FILE.
  watchStore =
    stateDir:
    pkgs.writeShellScript "narthex-watch-store" ''
      export PATH=${nix}/bin
      exec ${cfg.package}/bin/narthex --url ${quote cfg.url} --cache ${quote cacheName} \
        watch-store --state-dir ${quote stateDir} ${lib.escapeShellArgs cfg.watchStore.extraArgs}
    '';

  cacheName =
    let
      name = builtins.head (builtins.match "https?://[^/]+/?([^/]*)/?" cfg.url);
    in
    if name == "" then "main" else name;
}
