import type { Command } from "commander";

/** By command. Each is what follows `narthex`, and what that does. */
export const EXAMPLES: Readonly<Record<string, readonly (readonly [string, string])[]>> = {
  "": [
    ["login https://cache.example.org", "save the server and a token"],
    ["use", "make Nix substitute from it"],
    ["push .#app", "build, and send the closure"],
    ["help push", "see a command's options"],
  ],
  login: [["login https://cache.example.org/team", "ask for a token, and choose the cache team"]],
  use: [
    ["use team", "substitute from the cache team"],
    ["use --system", "the same for the daemon, as root"],
  ],
  unuse: [["unuse team", "stop substituting from team"]],
  default: [["default team", "push to team from now on"]],
  completion: [["completion bash", "print the script, for ~/.bashrc to source"]],
  pull: [
    ["pull .#app", "fetch it, or all that its build would substitute"],
    ["pull --pin prod --profile /nix/var/nix/profiles/app", "update a profile"],
  ],
  proxy: [["proxy -- nix build .#app", "let one command take patches"]],
  follow: [
    [
      "follow prod --profile /nix/var/nix/profiles/app --activate 'systemctl restart app'",
      "keep a service at a pin",
    ],
  ],
  push: [
    ["push ./result", "send a closure"],
    ["push --dry-run .#app", "list what the cache lacks"],
    ["push --exclude '*-source' .#app", "keep sources out"],
    ["push --skip-signed-by cache.nixos.org-1 .#app", "leave nixpkgs out"],
  ],
  watch: [["watch -- nix flake check", "send all that the checks build"]],
  "watch-store": [["watch-store --cache team --logs", "send every build, with its log"]],
  import: [
    ["import file:///srv/cache", "all of a folder"],
    ["import 's3://bucket?region=eu-west-1'", "all of a bucket"],
    ["import https://acme.cachix.org ./result", "one closure"],
  ],
  ls: [
    ["ls python 3.11", "paths with both words in their name"],
    ["ls -l ./result/bin", "a directory"],
  ],
  cat: [["cat ./result/bin/app", "one file, without its NAR"]],
  "cache create": [
    ["cache create team --private", "a cache that needs a token"],
    ["cache create ci --max-idle 30d", "a public one that forgets unused paths"],
    [
      "cache create pr --inherit team --expires 7d",
      "one for a week, which serves team's paths too",
    ],
    ["cache create all --upstream https://cache.nixos.org", "one that answers for nixpkgs too"],
  ],
  "cache info": [["cache info team", "its key, settings and hit rate"]],
  "cache configure": [
    ["cache configure team --max-size 200GB --no-max-idle", "expire by size alone"],
    ["cache configure team --add-upstream URL --upstream-key KEY", "add an upstream"],
    ["cache configure team --no-upstreams --no-retention", "turn both off"],
  ],
  promote: [
    ["promote ./result --from pr --to release --pin web", "release what a pull request has built"],
  ],
  du: [["du team --top 30", "its thirty largest packages"]],
  audit: [["audit --by ci --since 7d", "what the token ci has done this week"]],
  restore: [["restore /nix/store/…-app", "undo a deletion"]],
  "key rotate": [
    ["key rotate team", "sign with a new key too"],
    ["key rotate team --finish", "and then with that alone"],
  ],
  "oidc add": [["oidc add team read write --claim repository=example/app", "let its jobs push"]],
  "cache destroy": [["cache destroy old --yes", "delete a cache from a script"]],
  "pin add": [
    ["pin add release-1 ./result --expires 1y", "keep a closure for a year"],
    ["pin add stable ./result --keep 5", "move a pin, and keep its last five targets"],
  ],
  rm: [
    ["rm --referrers ./result", "delete a path and all that needs it"],
    ["rm --pushed-by ci --since 7d --dry-run", "list what a leaked token may have planted"],
  ],
  gc: [["gc --dry-run", "see what a collection would free"]],
  "token create": [["token create ci read:main write:main", "a token that can push"]],
};

/** What follows `narthex` to name a command. */
export function wordsOf(command: Command): string[] {
  return command.parent ? [...wordsOf(command.parent), command.name()] : [];
}

export function addExamples(command: Command): void {
  const examples = EXAMPLES[wordsOf(command).join(" ")];
  if (!examples) return;
  const width = Math.max(...examples.map(([line]) => line.length));
  const lines = examples.map(([line, effect]) => `  narthex ${line.padEnd(width)}  # ${effect}`);
  command.addHelpText("after", ["", "Examples:", ...lines].join("\n"));
}
