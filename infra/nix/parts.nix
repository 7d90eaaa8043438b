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
  cacheName =
    let
      name = builtins.head (builtins.match "https?://[^/]+/?([^/]*)/?" cfg.url);
    in
    if name == "" then "main" else name;

  managesNix = config.nix.enable or true;
  proxyAddress = "127.0.0.1:${toString cfg.proxy.port}";
  # The real cache stays listed, since the proxy answers "missing" at any fault.
  substituters = lib.optional cfg.proxy.enable "http://${proxyAddress}" ++ [ cfg.url ];
in
rec {
  inherit cfg;
  nix = if managesNix then config.nix.package else pkgs.nix;
  narthex = "${cfg.package}/bin/narthex --url ${quote cfg.url} --cache ${quote cacheName}";
  exportTokenFile = file: lib.optionalString (file != null) "export NARTHEX_TOKEN_FILE=${quote file}";
  makesNetrc = cfg.tokenFile != null && cfg.netrcFile == null;
  netrcFile = if makesNetrc then netrc else cfg.netrcFile;
  pushTokenFile =
    if cfg.watchStore.tokenFile != null then cfg.watchStore.tokenFile else cfg.tokenFile;

  assertions = [
    {
      assertion = cfg.watchStore.enable -> pushTokenFile != null;
      message = "programs.narthex.watchStore needs a tokenFile.";
    }
  ];

  warnings =
    lib.optional (cfg.configureNix && !managesNix) ''
      programs.narthex cannot tell Nix of the cache, because nix.settings is ignored under
      `nix.enable = false`. Put these lines in nix.conf, and set `programs.narthex.configureNix = false`:
        extra-substituters = ${toString substituters}
        extra-trusted-public-keys = ${cfg.publicKey}
        ${lib.optionalString (netrcFile != null) "netrc-file = ${netrcFile}"}
      Determinate Nix takes them from /etc/nix/nix.custom.conf, which its module writes from
      determinateNix.customSettings. It keeps netrc-file for itself, so for a private cache list a netrc
      of your own under authentication.additionalNetrcSources in /etc/determinate/config.json.
    ''
    ++ lib.optional (cfg.proxy.enable && cfg.netrcFile != null && cfg.tokenFile == null) ''
      programs.narthex.proxy does not read netrcFile. For a private cache, set tokenFile too.
    '';

  settings = lib.optionalAttrs cfg.configureNix (
    {
      extra-substituters = substituters;
      extra-trusted-public-keys = [ cfg.publicKey ];
    }
    // lib.optionalAttrs (netrcFile != null) { netrc-file = netrcFile; }
  );

  # It fails until the secret is there, and the service manager tries again.
  writeNetrc = pkgs.writeShellScript "narthex-netrc" ''
    set -eu
    export PATH=${pkgs.coreutils}/bin
    umask 077
    token=$(tr -cd '[:alnum:]._~+/=-' < ${quote cfg.tokenFile})
    [ -n "$token" ] || { echo ${quote "${cfg.tokenFile} holds no token"} >&2; exit 1; }
    case $token in
      [Bb]earer* | *TOKEN=*) echo ${quote "${cfg.tokenFile} has a prefix before its token"} >&2; exit 1 ;;
    esac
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
      exec ${narthex} \
        watch-store --state-dir ${quote stateDir} ${lib.escapeShellArgs cfg.watchStore.extraArgs}
    '';

  proxy = rec {
    description = "Give Nix patches from Narthex";

    # Descriptor 3 is the socket. Nix waits on one that nobody answers, and then gives up on the whole
    # command, so something must answer even when the proxy cannot start.
    script =
      tokenFile:
      pkgs.writeShellScript "narthex-proxy" ''
        export PATH=${nix}/bin LISTEN_FDS=1 LISTEN_PID=$$
        ${exportTokenFile tokenFile}
        ${narthex} proxy || exec ${pkgs.nodejs_24}/bin/node ${./all-missing.mjs}
      '';

    # systemd closes the socket for good when either of these limits is reached.
    unitConfig.StartLimitIntervalSec = 0;
    socketConfig = {
      ListenStream = proxyAddress;
      TriggerLimitIntervalSec = 0;
      # If not even the script starts, Nix hears of it at once, and systemd does not try without end.
      FlushPending = true;
    };

    # launchd hands over a socket by a C call, or as inetd does, on the standard descriptors.
    launchdScript =
      log:
      pkgs.writeShellScript "narthex-proxy-launchd" ''
        exec ${script cfg.tokenFile} 3<&0 </dev/null >>${quote log} 2>&1
      '';
    launchdConfig = {
      inetdCompatibility.Wait = true;
      Sockets.proxy = {
        SockNodeName = "127.0.0.1";
        SockServiceName = toString cfg.proxy.port;
        SockFamily = "IPv4";
      };
    };
  };
}
