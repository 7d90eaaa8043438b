{
  config,
  lib,
  pkgs,
  ...
}:
let
  parts = import ./parts.nix {
    inherit config lib pkgs;
    netrc = "/var/run/narthex/netrc";
  };
  inherit (parts) cfg;
in
{
  options.programs.narthex = import ./options.nix { inherit lib pkgs; };

  config = lib.mkIf cfg.enable {
    inherit (parts) assertions warnings;
    environment.systemPackages = [ cfg.package ];
    nix.settings = parts.settings;

    launchd.daemons.narthex-netrc = lib.mkIf parts.makesNetrc {
      command = "${parts.writeNetrc}";
      serviceConfig = {
        RunAtLoad = true;
        KeepAlive.SuccessfulExit = false;
        WatchPaths = [ cfg.tokenFile ];
        StandardErrorPath = "/var/log/narthex.log";
      };
    };

    launchd.daemons.narthex-proxy = lib.mkIf cfg.proxy.enable {
      command = "${parts.proxy.launchdScript "/var/log/narthex.log"}";
      environment.HOME = "/var/root";
      serviceConfig = parts.proxy.launchdConfig;
    };

    launchd.daemons.narthex-watch-store = lib.mkIf cfg.watchStore.enable {
      command = "${parts.watchStore "/var/lib/narthex"}";
      environment = {
        HOME = "/var/root";
        NARTHEX_TOKEN_FILE = parts.pushTokenFile;
      };
      serviceConfig = {
        RunAtLoad = true;
        KeepAlive = true;
        StandardOutPath = "/var/log/narthex.log";
        StandardErrorPath = "/var/log/narthex.log";
      };
    };
  };
}
