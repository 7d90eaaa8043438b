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
  follow = import ./follow.nix { inherit lib pkgs parts; };

  # The way to the network that Nix's daemon has.
  network = config.networking.proxy.envVars // {
    NIX_SSL_CERT_FILE = "/etc/ssl/certs/ca-certificates.crt";
  };
  proxiesLoopback =
    (network ? http_proxy || network ? all_proxy)
    && builtins.match "[*]|.*127[.]0[.]0[.].*" (network.no_proxy or "") == null;
in
{
  options.programs.narthex = import ./options.nix { inherit lib pkgs; } // {
    follow = follow.options;
  };

  config = lib.mkIf cfg.enable {
    inherit (parts) assertions;
    warnings =
      parts.warnings
      ++ lib.optional (cfg.proxy.enable && proxiesLoopback) ''
        Nix cannot reach programs.narthex.proxy until networking.proxy.noProxy has 127.0.0.1.
      ''
      ++ lib.optional (follow.enable && cfg.watchStore.enable) ''
        programs.narthex.watchStore has a token that can move follow.pin, so this machine is root on
        all that follow it.
      '';
    environment.systemPackages = [ cfg.package ] ++ lib.optional follow.enable follow.command;
    environment.etc = lib.mkIf follow.enable follow.etc;
    nix.settings =
      parts.settings
      // lib.optionalAttrs (cfg.configureNix && cfg.proxy.enable) {
        # It asks the daemon which bases the store has.
        extra-allowed-users = [ "narthex-proxy" ];
      };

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

    systemd.sockets.narthex-proxy = lib.mkIf cfg.proxy.enable {
      inherit (parts.proxy) description socketConfig;
      wantedBy = [ "sockets.target" ];
    };
    systemd.services.narthex-proxy = lib.mkIf cfg.proxy.enable {
      inherit (parts.proxy) description unitConfig;
      # A switch then restarts the service alone, and leaves the socket open.
      stopIfChanged = false;
      environment =
        network
        // {
          HOME = "/run/narthex-proxy";
        }
        // lib.optionalAttrs (cfg.tokenFile != null) { NARTHEX_TOKEN_FILE = "%d/token"; };
      serviceConfig = {
        ExecStart = "${parts.proxy.script null}";
        DynamicUser = true;
        User = "narthex-proxy";
        RuntimeDirectory = "narthex-proxy";
      }
      // lib.optionalAttrs (cfg.tokenFile != null) {
        LoadCredential = "token:${cfg.tokenFile}";
        # A blank in place of a file that is not there yet, without which the script would not start.
        SetCredential = "token:\\n";
      };
    };

    systemd.timers.narthex-follow = lib.mkIf follow.enable follow.timer;
    systemd.services.narthex-follow = lib.mkIf follow.enable (
      follow.service // { environment = config.nix.envVars // network; }
    );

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
