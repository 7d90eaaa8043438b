{
  config,
  lib,
  pkgs,
  ...
}:
let
  stateDir = "${config.xdg.stateHome}/narthex";
  parts = import ./parts.nix {
    inherit config lib pkgs;
    netrc = "${stateDir}/netrc";
  };
  inherit (parts) cfg;
  inherit (pkgs.stdenv.hostPlatform) isDarwin;
  log = "${config.home.homeDirectory}/Library/Logs/narthex.log";

  unit = Description: Service: {
    Unit = { inherit Description; };
    Service = Service // {
      RestartSec = 10;
    };
    Install.WantedBy = [ "default.target" ];
  };
  agent = script: settings: {
    enable = true;
    config = settings // {
      ProgramArguments = [ "${script}" ];
      RunAtLoad = true;
      StandardErrorPath = log;
    };
  };
in
{
  options.programs.narthex = import ./options.nix { inherit lib pkgs; };

  config = lib.mkIf cfg.enable {
    inherit (parts) assertions warnings;
    home.packages = [ cfg.package ];
    # Home Manager writes no nix.conf without a Nix to check it with.
    nix.package = lib.mkDefault pkgs.nix;
    nix.settings = parts.settings;

    systemd.user.services = lib.mkIf (!isDarwin) {
      narthex-netrc = lib.mkIf parts.makesNetrc (
        unit "Give Nix the token for Narthex" {
          Type = "oneshot";
          RemainAfterExit = true;
          ExecStart = "${parts.writeNetrc}";
          Restart = "on-failure";
        }
      );
      narthex-proxy = lib.mkIf cfg.proxy.enable {
        Unit = parts.proxy.unitConfig // {
          Description = parts.proxy.description;
        };
        Service.ExecStart = "${parts.proxy.script cfg.tokenFile}";
      };
      narthex-watch-store = lib.mkIf cfg.watchStore.enable (
        unit "Push what this machine builds to Narthex" {
          ExecStart = "${parts.watchStore stateDir}";
          Environment = [ (builtins.toJSON "NARTHEX_TOKEN_FILE=${parts.pushTokenFile}") ];
          Restart = "always";
        }
      );
    };

    systemd.user.sockets.narthex-proxy = lib.mkIf (!isDarwin && cfg.proxy.enable) {
      Unit.Description = parts.proxy.description;
      Socket = parts.proxy.socketConfig;
      Install.WantedBy = [ "sockets.target" ];
    };

    launchd.agents = lib.mkIf isDarwin {
      narthex-netrc = lib.mkIf parts.makesNetrc (
        agent parts.writeNetrc {
          KeepAlive.SuccessfulExit = false;
          WatchPaths = [ cfg.tokenFile ];
        }
      );
      narthex-proxy = lib.mkIf cfg.proxy.enable {
        enable = true;
        config = parts.proxy.launchdConfig // {
          ProgramArguments = [ "${parts.proxy.launchdScript log}" ];
        };
      };
      narthex-watch-store = lib.mkIf cfg.watchStore.enable (
        agent (parts.watchStore stateDir) {
          KeepAlive = true;
          EnvironmentVariables.NARTHEX_TOKEN_FILE = parts.pushTokenFile;
        }
      );
    };
  };
}
