import { cpSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { parse } from "yaml";
import { PROJECT_ROOT } from "../../infra/local/project.ts";
import { runAction, startGitHub } from "../infra/github.ts";
import { startBinaryCache } from "../store/upstream/binary-cache.ts";
import { startIssuer } from "../support/issuer.ts";
import { NIX } from "../support/nix-client.ts";
import { testWith } from "../support/programs.ts";
import { codeOn, onLoopback, PAGES } from "./manual.ts";
import { Reader } from "./reader.ts";

const PAGE = "docs/walkthrough.md";

/** test/e2e/package.slow.test.ts installs the package, and test/infra/deploy.test.ts deploys. */
const NOT_RUN_HERE = ["1. Install", "On Cloudflare"];

const flakeOf = (name) => `{
  outputs = _: let
    system = "${process.arch === "arm64" ? "aarch64" : "x86_64"}-linux";
    make = name: text: derivation {
      inherit name system; builder = "/bin/sh"; args = [ "-c" "echo \${text} > $out" ];
    };
    library = make "library" "from nixpkgs";
  in { packages.\${system} = { inherit library; default = make "${name}" library; }; };
}`;

/** A machine with a checkout of the project, whose package has this name. */
function checkoutOf(name, { settings = [], ...options } = {}) {
  const flakes = "extra-experimental-features = flakes";
  const reader = new Reader({ nix: "newest", settings: [flakes, ...settings], ...options });
  reader.write("flake.nix", flakeOf(name));
  return reader;
}

/** Stands in for cache.nixos.org, and has the project's one dependency. */
async function startUpstream() {
  const hydra = checkoutOf("unused");
  const upstream = await startBinaryCache({ folder: join(hydra.folder, "../served") });
  hydra.write("../key", upstream.key.reveal());
  await hydra.run('nix copy --to "file://$HOME/served?secret-key=$HOME/key" .#library');
  return upstream;
}

/** A repository of Narthex to clone. It links to our packages, so that npm fetches none. */
async function publishSource() {
  const reader = new Reader();
  for (const name of ["bin", "infra", "src", "LICENSE", "package.json", "package-lock.json"]) {
    cpSync(join(PROJECT_ROOT, name), join(reader.folder, name), { recursive: true });
  }
  symlinkSync(join(PROJECT_ROOT, "node_modules"), join(reader.folder, "node_modules"));
  const commit = await reader.run(
    "git init -q && git add . && git -c user.name=test -c user.email=test@localhost commit -qm all" +
      " && git rev-parse HEAD",
  );
  return { folder: reader.folder, commit: commit.trim() };
}

async function runOnGitHub(github, workflow, name, branch) {
  const ref = `refs/heads/${branch}`;
  const { on, jobs } = parse(workflow);
  const inputs = jobs.build.steps.at(-1).with;
  const [, pushingRef] = /^\$\{\{ github\.ref == '(.*)' \}\}$/.exec(inputs.push);
  expect(jobs.build.permissions["id-token"]).toBe("write");
  const runner = checkoutOf(name, { hasCommand: false });
  const job = github.jobOf({ repository: "acme/app", ref, event_name: on });
  const { code, log } = await runAction(runner, { ...inputs, push: `${ref === pushingRef}` }, job);
  expect(code, log).toBe(0);
}

async function runOnGitLab(gitlab, pipeline, name, branch) {
  const { id_tokens, variables, before_script, script } = parse(pipeline).build;
  const [[variable, { aud }]] = Object.entries(id_tokens);
  const claims = { aud, project_path: "acme/app", ref_path: `refs/heads/${branch}` };
  const runner = checkoutOf(name, { hasCommand: false });
  await runner.run([...before_script, ...script].join("\n"), {
    ...variables,
    [variable]: await gitlab.sign({ ...claims, ref_protected: `${branch === "main"}` }),
    CI_COMMIT_BRANCH: branch,
    TMPDIR: runner.env.HOME,
  });
}

testWith([NIX.newest, "git", "curl", "ps"], "the walkthrough leads to a team cache", async () => {
  const [upstream, source, github, gitlab] = await Promise.all([
    startUpstream(),
    publishSource(),
    startGitHub(),
    startIssuer(),
  ]);
  const standIns = [
    ["https://cache.nixos.org", `${upstream.url} --upstream-key ${upstream.publicKey}`],
    ["https://token.actions.githubusercontent.com", github.issuer],
    ["https://gitlab.com", gitlab.url],
    ["https://HOST/narthex.git", source.folder],
    [/\bCOMMIT\b/g, source.commit],
  ];
  const left = new Set(PAGES.find(({ file }) => file === PAGE).blocks.map(({ code }) => code));
  const step = (heading, index = 0) => {
    const code = codeOn(PAGE, heading)[index];
    left.delete(code);
    return onLoopback(code, standIns);
  };

  const admin = new Reader();
  admin.write("narthex.toml", step("2. Say which CI jobs to trust"));
  const { url } = await admin.serve(`${step("Or on your own machine").trim()} --port 0`);
  standIns.push(["http://127.0.0.1:8787", url], ["https://cache.example.org", url]);
  await admin.run(step("Or on your own machine", 1));
  await admin.run(step("4. Create the cache"));
  for (const cache of ["main", "team"]) {
    expect((await fetch(`${url}/${cache}/nix-cache-info`)).status).toBe(401);
  }

  await Promise.all([
    runOnGitHub(github, step("GitHub"), "from-github", "main"),
    runOnGitHub(github, step("GitHub"), "github-branch", "topic"),
    runOnGitLab(gitlab, step("GitLab"), "from-gitlab", "main"),
    runOnGitLab(gitlab, step("GitLab"), "gitlab-branch", "topic"),
  ]);
  // Each job got the dependency through the cache.
  expect(upstream.requests.filter((request) => request.url.startsWith("/nar/"))).toHaveLength(4);
  const branch = { project_path: "acme/app", ref_path: "refs/heads/topic", ref_protected: "true" };
  const onBranch = { NARTHEX_TOKEN: await gitlab.sign(branch) };
  expect(JSON.parse(await admin.run("narthex whoami --json", onBranch)).caches.team).toEqual([
    "read",
  ]);

  await admin.run(step("6. Set up each machine"));
  const laptop = checkoutOf("from-github", { settings: ["max-jobs = 0"] });
  laptop.write("../laptop.token", admin.read("laptop.token"));
  await laptop.run(`cd\n${step("6. Set up each machine", 1)}`);
  for (const name of ["from-github", "from-gitlab"]) {
    laptop.write("flake.nix", flakeOf(name));
    const built = await laptop.run(`${step("6. Set up each machine", 2)}readlink result`);
    expect(built).toContain(`-${name}`);
  }

  const seen = await admin.run(step("7. See that it works"));
  expect(seen.match(/(?<=^\/nix\/store\/\w{32}-).*/gm).sort()).toEqual([
    "from-github",
    "from-gitlab",
  ]);
  expect([...left]).toEqual(NOT_RUN_HERE.flatMap((heading) => codeOn(PAGE, heading)));
});
