import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { randomId } from "../../codec/bytes.ts";
import { cacheHome } from "../files.ts";
import { build, Nix, NixError } from "../nix/index.ts";
import { BuildHook, PROBE_NAME } from "./hook.ts";

export interface HookNeeds {
  /** The user's own hook. */
  readonly next: string;
  readonly store: string | undefined;
  readonly isDaemon: boolean;
}

/** A daemon may have a /tmp of its own, or be outside our container. */
export function hookFolders(): string[] {
  return [resolve(tmpdir()), join(cacheHome(), "narthex")];
}

/** A hook that Nix can run, if any folder will do. One that it cannot run fails every build. */
export async function placeHook({
  next,
  store,
  isDaemon,
}: HookNeeds): Promise<BuildHook | undefined> {
  for (const folder of hookFolders()) {
    const hook = BuildHook.in(folder, next);
    if (hook && (!isDaemon || (await daemonRuns(hook, store)))) return hook;
    hook?.remove();
  }
  return undefined;
}

/** Only a build can tell. This one makes an empty folder, and needs no program. */
async function daemonRuns(hook: BuildHook, store: string | undefined): Promise<boolean> {
  const expr = `derivation { name = "${PROBE_NAME}"; system = "builtin"; builder = "builtin:buildenv";
    derivations = ""; manifest = "${randomId()}"; }`;
  const settings = {
    "post-build-hook": hook.program,
    "max-jobs": 1,
    builders: "",
    substitute: false,
  };
  const failure = await new Nix({ store, settings }).run(build([], { expr })).then(
    () => undefined,
    (error: unknown) => error,
  );
  if ((await hook.take()).length > 0) return true;
  // A probe that failed before its hook says nothing about the folder.
  return (
    failure !== undefined && !(failure instanceof NixError && failure.stderr.includes(hook.program))
  );
}
