import type { Command } from "commander";
import type { Context } from "../context.ts";

/** By name. Each loads its module on demand, so that no command waits for another's code. */
export type Commands = Readonly<Record<string, () => Promise<(context: Context) => Command>>>;

/** By heading, in the order of `narthex --help`. */
export const COMMANDS: Readonly<Record<string, Commands>> = {
  "Setting up:": {
    login: async () => (await import("./login.ts")).loginCommand,
    logout: async () => (await import("./login.ts")).logoutCommand,
    whoami: async () => (await import("./whoami.ts")).whoamiCommand,
    use: async () => (await import("./use.ts")).useCommand,
    unuse: async () => (await import("./unuse.ts")).unuseCommand,
    default: async () => (await import("./default.ts")).defaultCommand,
    doctor: async () => (await import("./doctor.ts")).doctorCommand,
    completion: async () => (await import("./completion.ts")).completionCommand,
  },
  "Fetching:": {
    pull: async () => (await import("./pull.ts")).pullCommand,
    proxy: async () => (await import("./proxy.ts")).proxyCommand,
    follow: async () => (await import("./follow.ts")).followCommand,
  },
  "Filling the cache:": {
    push: async () => (await import("./push.ts")).pushCommand,
    watch: async () => (await import("./watch.ts")).watchCommand,
    "watch-store": async () => (await import("./watch-store.ts")).watchStoreCommand,
    import: async () => (await import("./import.ts")).importCommand,
    promote: async () => (await import("./promote.ts")).promoteCommand,
    build: async () => (await import("./build.ts")).buildCommand,
    builder: async () => (await import("./builder.ts")).builderCommand,
  },
  "Looking inside:": {
    info: async () => (await import("./inspect-paths.ts")).infoCommand,
    ls: async () => (await import("./inspect-files.ts")).lsCommand,
    cat: async () => (await import("./inspect-files.ts")).catCommand,
    closure: async () => (await import("./inspect-paths.ts")).closureCommand,
    why: async () => (await import("./inspect-paths.ts")).whyCommand,
    diff: async () => (await import("./inspect-files.ts")).diffCommand,
    log: async () => (await import("./inspect-paths.ts")).logCommand,
    export: async () => (await import("./inspect-paths.ts")).exportCommand,
    derivation: async () => (await import("./derivation.ts")).derivationCommand,
  },
  "Keeping it in order:": {
    status: async () => (await import("./status.ts")).statusCommand,
    du: async () => (await import("./du.ts")).duCommand,
    cache: async () => (await import("./cache.ts")).cacheCommand,
    pin: async () => (await import("./pin.ts")).pinCommand,
    rm: async () => (await import("./rm.ts")).rmCommand,
    gc: async () => (await import("./gc.ts")).gcCommand,
    verify: async () => (await import("./verify.ts")).verifyCommand,
    token: async () => (await import("./token.ts")).tokenCommand,
    oidc: async () => (await import("./oidc.ts")).oidcCommand,
    key: async () => (await import("./key.ts")).keyCommand,
  },
  "When something goes wrong:": {
    audit: async () => (await import("./audit.ts")).auditCommand,
    restore: async () => (await import("./restore.ts")).restoreCommand,
    unban: async () => (await import("./restore.ts")).unbanCommand,
    dismiss: async () => (await import("./restore.ts")).dismissCommand,
    recover: async () => (await import("./recover.ts")).recoverCommand,
  },
};
