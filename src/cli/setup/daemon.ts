import { Nix, ProcessBackend, pingStore } from "../nix/index.ts";

export interface DaemonStanding {
  readonly isDaemon: boolean;
  /** Whether it ignores this user's restricted settings. */
  readonly distrustsUser: boolean;
}

export async function daemonDistrustsUser(store?: string): Promise<boolean> {
  return (await daemonStanding(store)).distrustsUser;
}

/**
 * Old Nix has no way to ask about trust, and a client cannot read the daemon's configuration, so
 * this sends a restricted setting.
 */
export async function daemonStanding(store?: string): Promise<DaemonStanding> {
  let said = "";
  const backend = new ProcessBackend({ onStderr: (text) => (said += text) });
  const probe = pingStore({ debug: true, settings: { "post-build-hook": "/dev/null" } });
  await new Nix({ store }, backend).run(probe);
  return {
    isDaemon: /Store URL: (daemon|unix:)/.test(said),
    distrustsUser: /ignoring the \S+ setting '\S*post-build-hook/.test(said),
  };
}
