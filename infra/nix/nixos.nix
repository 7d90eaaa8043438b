{
  config,
  lib,
  pkgs,
  ...
}:
let
  parts = import ./parts.nix {
    inherit config lib pkgs;
    netrc = "/run/narthex/netrc";
  };
  inherit (parts) cfg;
in
{
  options.programs.narthex = import ./options.nix { inherit lib pkgs; };

  config = lib.mkIf cfg.enable {
    inherit (parts) assertions;
    environment.systemPackages = [ cfg.package ];
    nix.settings = parts.settings;

    systemd.services.narthex-netrc = lib.mkIf parts.makesNetrc {
      description = "Give Nix the token for Narthex";
      wantedBy = [ "multi-user.target" ];
      before = [ "nix-daemon.service" ];
      serviceConfig = {
        Type = "oneshot";
        RemainAfterExit = true;
        ExecStart = "${parts.writeNetrc}";
        Restart = "on-failure";
        RestartSec = 10;
      };
    };

    systemd.services.narthex-watch-store = lib.mkIf cfg.watchStore.enable {
      description = "Push what this machine builds to Narthex";
      wantedBy = [ "multi-user.target" ];
      after = [ "nix-daemon.socket" ];
      environment = {
        HOME = "/var/lib/narthex";
        NARTHEX_TOKEN_FILE = "%d/token";
      };
      serviceConfig = {
        ExecStart = "${parts.watchStore "/var/lib/narthex"}";
        DynamicUser = true;
        StateDirectory = "narthex";
        LoadCredential = "token:${parts.pushTokenFile}";
        Restart = "always";
        RestartSec = 10;
      };
    };
  };
}
