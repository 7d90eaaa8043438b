# NixOS alone: the system profile follows a pin.
{
  lib,
  pkgs,
  parts,
}:
let
  inherit (lib) mkOption types;
  inherit (parts) cfg;
  inherit (cfg) follow;
  quote = lib.escapeShellArg;

  duration =
    default: description:
    mkOption {
      inherit default description;
      type = types.strMatching "[1-9][0-9]*[smhd]";
    };

  # The follower is the old system's. What counts as success is read from the new one, or a system
  # could never bring the change that lets it pass.
  activate = pkgs.writeShellScript "narthex-activate" ''
    # A switch by hand may be under way, and a second one would fail at once.
    lock=/run/nixos/switch-to-configuration.lock
    if [ -e $lock ]; then ${pkgs.util-linux}/bin/flock $lock true; fi
    "$NARTHEX_PATH/bin/switch-to-configuration" switch
    status=$?
    if [ $status = 4 ] && [ -e "$NARTHEX_PATH/etc/narthex/allow-failed-units" ]; then exit 0; fi
    exit $status
  '';
  check = ''[ ! -e "$NARTHEX_PATH/etc/narthex/check" ] || "$NARTHEX_PATH/etc/narthex/check"'';
in
rec {
  options = {
    pin = mkOption {
      type = types.nullOr types.nonEmptyStr;
      default = null;
      example = "prod";
      description = "The pin whose target this machine runs. Whoever can move it is root here.";
    };
    check = mkOption {
      type = types.lines;
      default = "";
      example = "curl -fsS --retry 5 --retry-connrefused localhost:8080";
      description = "A script that must succeed after a switch to this system, or the machine goes back.";
    };
    allowFailedUnits = mkOption {
      type = types.bool;
      default = false;
      description = "Whether to stay with this system even if a unit fails in the switch to it.";
    };
    interval = duration "60s" "The time between two looks at the pin.";
    timeout = duration "15m" "How long the switch may take, and how long the check.";
  };

  enable = follow.pin != null;

  command = pkgs.writeShellScriptBin "narthex-follow" ''
    export HOME=/root PATH=${parts.nix}/bin:${pkgs.coreutils}/bin:/run/wrappers/bin:/run/current-system/sw/bin
    ${parts.exportTokenFile cfg.tokenFile}
    exec ${parts.narthex} follow --once --state-dir /var/lib/narthex-follow \
      --profile /nix/var/nix/profiles/system --activate ${activate} --check ${quote check} \
      --timeout ${follow.timeout} "$@" -- ${quote follow.pin}
  '';

  etc = {
    "narthex/check" = lib.mkIf (follow.check != "") {
      source = pkgs.writeShellScript "narthex-check" "set -eo pipefail\n${follow.check}";
    };
    "narthex/allow-failed-units" = lib.mkIf follow.allowFailedUnits { text = ""; };
  };

  # One look for each start. So the follower that began a switch also ends it, and can go back from
  # a system whose own follower is broken or gone.
  service = {
    description = "Switch to the system that a pin in Narthex names";
    restartIfChanged = false;
    unitConfig = {
      X-StopOnRemoval = false;
      StartLimitIntervalSec = 0;
    };
    serviceConfig = {
      Type = "exec";
      ExecStart = "${command}/bin/narthex-follow";
      # If it is stopped all the same, the switch goes on, and the next start takes up its result.
      KillMode = "process";
      # Keeps what it prints, and drops systemd's lines about each start.
      SyslogLevel = "notice";
      LogLevelMax = "notice";
    };
  };

  timer = {
    wantedBy = [ "timers.target" ];
    timerConfig = {
      OnActiveSec = "30s";
      OnUnitInactiveSec = follow.interval;
      AccuracySec = "1s";
      # So that machines which started together do not all ask together.
      RandomizedDelaySec = "10s";
    };
  };
}
