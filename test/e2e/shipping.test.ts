import { expect } from "vitest";
import { DAY } from "../../src/codec/clock.ts";
import { noise } from "../support/data.ts";
import { startIssuer } from "../support/issuer.ts";
import { NIX } from "../support/nix-client.ts";
import { makePath } from "../support/paths.ts";
import { testWith } from "../support/programs.ts";
import { startServer } from "../support/server.ts";
import { failedWith, succeeded, teamOf } from "../support/team.ts";

const libc = makePath("libc-2", "libc");
const library = makePath("library-1", { lib: noise(700_000, "library") }, { references: [libc] });
const deriver = makePath("app-1.drv", "").path;
const app = makePath("app-1", "app", { references: [library], fields: { deriver } });
const story = (name, body) => testWith(Object.values(NIX), name, body);

story("untrusted builds get a cache of their own", async () => {
  const server = await startServer();
  const { as, run, json, token, push, machine, expectPulled } = teamOf(server);
  const admin = as(server.token);
  await run("cache create team --private");
  await push("team", [libc, library]);
  expect(await admin("cache create pr --inherit team --public")).toMatchObject(
    failedWith(/anyone read the private team/),
  );
  const pr = await json("cache create pr --inherit team --expires 7d");
  expect(pr.private).toBe(true);
  expect((Date.parse(pr.settings.expires_at) - Date.now()) / DAY).toBeCloseTo(7, 1);
  expect(await admin("cache configure pr --public --yes")).toMatchObject(
    failedWith(/private team/),
  );
  expect(await admin("cache configure team --inherit pr")).toMatchObject(failedWith(/from itself/));
  expect(await admin("cache destroy team --yes")).toMatchObject(failedWith(/inherit from it: pr/));
  await run("cache create open");
  await run("cache create fork --inherit open");
  expect(await admin("cache configure open --private")).toMatchObject(
    failedWith(/fork inherits from open/),
  );

  const builder = {
    token: (await token("builder", "read:pr", "write:pr")).token,
    keys: [pr.publicKey],
  };
  await push("pr", [libc, library, app], builder);
  expect((await json("--cache pr ls")).paths.map(({ path }) => path)).toEqual([app.storePath]);
  for (const version of Object.keys(NIX))
    await expectPulled("pr", [app, library], { ...builder, version });
  await machine(builder).cli.run(["--cache", "pr", "pull", app.storePath]);
  expect(await server.status(`/team/${library.hash}.narinfo`, builder)).toBe(403);
  expect(await server.status(`/pr/${library.hash}.narinfo`, { token: null })).toBe(401);

  expect(await as(builder.token)(`--cache pr pin add preview ${app.storePath}`)).toMatchObject({
    code: 0,
    stderr: "",
  });
  expect(await admin(`--cache team rm --referrers ${libc.storePath}`)).toMatchObject(
    failedWith(/pinned as "preview" in the cache pr/),
  );
  await run("cache configure team --max-size 1B");
  for (const _ of [1, 2]) await server.collect();
  await expectPulled("pr", [app], builder);
  await run("--cache pr pin remove preview");
  await server.collect();
  expect(await server.narinfo(library.hash, { base: "/pr" })).toBeUndefined();

  for (const [flags, warning] of [
    [`${server.url}/team --upstream-key ${pr.publicKey}`, /it wants credentials/],
    [`${server.url}/main --upstream-key none`, /has no key/],
    [`${server.url}/open --upstream-key ${pr.publicKey}`, /this cache itself/],
  ]) {
    expect((await run(`cache configure open --upstream ${flags}`)).stderr).toMatch(warning);
    expect((await run("cache info open")).stderr).toMatch(warning);
  }
});

story("on merge, promote", async () => {
  const upstream = await startServer();
  await upstream.add([libc]);
  const server = await startServer();
  const { as, run, json, token, push, expectPulled } = teamOf(server);
  await run("cache create team --private");
  await run("cache create pr --inherit team");
  const { publicKey } = await json(
    `cache create release --deny app-* --upstream ${upstream.url} --upstream-key ${upstream.publicKey}`,
  );
  await push("team", [libc, library]);
  await server.add([app], { base: "/pr" });
  const id = `sha256:${"0".repeat(64)}!out`;
  const realisation = { id, outPath: app.path, signatures: [], dependentRealisations: {} };
  await server.bytes(`/pr/realisations/${id}.doi`, { method: "PUT", json: realisation });
  await server.bytes(`/pr/log/${deriver}`, { method: "PUT", body: "it built" });

  const promote = `--json promote ${app.storePath} --from pr --to release`;
  for (const [lacking, ...permissions] of [
    ["read:pr", "write:release"],
    ["write:release", "read:pr"],
  ])
    expect(await as((await token("half", ...permissions)).token)(promote)).toMatchObject(
      failedWith(lacking),
    );
  const merger = as((await token("merger", "read:pr", "write:release")).token);
  expect(await merger(promote)).toMatchObject(failedWith(/which this cache denies/));
  await server.api("PATCH", "/caches/release/settings", {
    deny: null,
    trusted_uploader_keys: [upstream.publicKey],
  });
  expect(await merger(promote)).toMatchObject(failedWith(/trusted uploader/));
  await server.api("PATCH", "/caches/release/settings", { trusted_uploader_keys: null });

  // The library got through the first time, and its pack was not copied.
  const result = await merger(`${promote} --pin web`);
  expect(JSON.parse(result.stdout)).toMatchObject({
    promoted: [app.storePath],
    present: 2,
    realisations: 1,
  });
  expect(await server.keys("packs/")).toHaveLength(1);
  expect((await json("--cache release ls")).paths.map(({ state }) => state)).toEqual([
    "ingested",
    "ingested",
  ]);

  for (const name of ["pr", "team"]) await run(`cache destroy ${name} --yes`);
  for (const _ of [1, 2]) await server.collect();
  await server.runtime.miniflare.purgeCache();
  for (const version of Object.keys(NIX))
    await expectPulled("release", [app, library], { keys: [publicKey], version });
  expect((await run(`--cache release log ${app.storePath}`)).stdout).toBe("it built");
  const served = await (await server.fetch(`/release/realisations/${id}.doi`)).json();
  expect(served.signatures.join()).toContain(publicKey.split(":")[0]);
  expect((await run("--cache release pin get web")).stdout).toBe(`${app.storePath}\n`);
  await run("verify --deep");
});

story("releases have names", async () => {
  const server = await startServer();
  const { as, run, json, token, push, machine } = teamOf(server);
  const releases = [1, 2, 3, 4].map((number) => makePath(`web-${number}`, `web ${number}`));
  const [one, two, three, four] = releases.map(({ storePath }) => storePath);
  await push("main", releases);
  const writer = as((await token("ci", "write:main", "delete:main")).token);
  const releaser = as((await token("releaser", "release:main")).token);
  const target = async () => (await run("pin get web")).stdout.trim();

  expect(await writer(`pin add web ${one} --protect`)).toMatchObject(
    failedWith(/permission release/),
  );
  expect(await releaser(`pin add web ${one} --protect --keep 3 --if-at none`)).toMatchObject(
    succeeded,
  );
  for (const line of [`add web ${two}`, `add web ${one} --no-protect`, "remove web"])
    expect(await writer(`pin ${line}`)).toMatchObject(failedWith(/is protected/));
  await releaser(`pin add web ${two}`);
  const race = await Promise.all(
    [three, four].map((path) => releaser(`pin add web ${path} --if-at ${two}`)),
  );
  expect(race.map(({ code }) => code).sort()).toEqual([0, 1]);
  const bad = await target();
  expect(await writer("pin rollback web")).toMatchObject(failedWith(/is protected/));

  for (const expected of [two, one]) {
    await releaser("pin rollback web");
    expect(await target()).toBe(expected);
  }
  expect(await releaser("pin rollback web")).toMatchObject(failedWith(/no earlier target/));
  expect((await run("pin history web")).stdout).toMatch(
    new RegExp(`${bad} +releaser .* rolled back`),
  );
  await run(`rm ${bad}`);
  const { nix, cli } = machine({ keys: [server.publicKey] });
  await cli.run(["pull", "--pin", "web"]);
  expect(await nix.run("path-info", "--offline", one)).toBe(one);

  await server.add([library, app]);
  const { stderr } = await run(`pin add partial ${app.storePath}`);
  expect(stderr).toMatch(new RegExp(`cannot be downloaded whole.*${libc.storePath}`, "s"));
  await server.add([libc]);
  expect(await json(`pin add partial ${app.storePath}`)).not.toHaveProperty("missing");
});

story("limits hold at the door", async () => {
  const server = await startServer();
  const { run, json, push, machine } = teamOf(server);
  await run("cache create team");
  await run("cache configure team --max-path-size 1MB --deny *cuda* --quota 2MB");
  const cuda = makePath("cudatoolkit-12", "cuda");
  const [huge, padded] = [noise(1_500_000), new Uint8Array(1_500_000)].map((bytes, at) =>
    makePath(`huge-${at}`, bytes),
  );
  const top = makePath("top-1", "top", { references: [cuda, huge, libc] });
  for (const version of Object.keys(NIX)) {
    expect(await push("team", [cuda], { version })).toMatchObject(
      failedWith(/matches "\*cuda\*", which this cache denies/),
    );
    for (const path of [huge, padded])
      expect(await push("team", [path], { version })).toMatchObject(
        failedWith(/max_path_size is 976.6 KiB/),
      );
  }

  const { nix, cli } = machine();
  await nix.register(cuda, huge, libc, top);
  const { stdout, stderr } = await cli.run(["--json", "--cache", "team", "push", top.storePath]);
  const report = JSON.parse(stdout);
  expect([report.skipped.sort(), report.incomplete]).toEqual([
    [cuda.storePath, huge.storePath].sort(),
    [top.storePath],
  ]);
  expect(stderr).toContain(`the closure of ${top.storePath} will be incomplete`);

  const [first, second, third] = [1, 2, 3].map((number) =>
    makePath(`data-${number}`, noise(800_000 + 8 * number, number)),
  );
  expect(await push("team", [first, second])).toMatchObject(succeeded);
  expect(await push("team", [third])).toMatchObject(failedWith(/1.5 MiB of its quota of 1.9 MiB/));
  expect((await run("du team")).stdout).toMatch(
    /^team +4 .* 80% of quota.*\n {2}data +2 +1.5 MiB/m,
  );
  expect((await json("--cache team ls --sort largest")).paths.slice(0, 2)).toMatchObject(
    [second, first].map(({ hash }) => ({ hash })),
  );
  await run(`--cache team rm ${first.storePath}`);
  expect(await push("team", [third])).toMatchObject(succeeded);
});

story("teams look after themselves", async () => {
  const issuer = await startIssuer();
  const server = await startServer({ secrets: { NARTHEX_UPSTREAM_KEY: "secret" } });
  const { as, run, json, token, push } = teamOf(server);
  for (const name of ["team", "other"]) await run(`cache create ${name} --private`);
  const foreign = await token("foreign", "read:other");
  const own = await server.api("POST", "/tokens", {
    name: "lead",
    permissions: ["admin:team"],
    expiresInSeconds: 3600,
  });
  const lead = as(own.token);

  expect(await lead("cache configure team --max-idle 30d")).toMatchObject(succeeded);
  const minted = JSON.parse((await lead("--json token create ci read:team write:team")).stdout);
  expect(Date.parse(minted.expiresAt)).toBeLessThanOrEqual(Date.parse(own.expiresAt));
  expect(
    JSON.parse((await lead("--json token list")).stdout)
      .map(({ name }) => name)
      .sort(),
  ).toEqual(["ci", "lead"]);
  for (const line of [
    ...["admin", "read:other", "read:te*", "read:team-2", "castore-read"].map(
      (permission) => `token create x ${permission}`,
    ),
    ...[
      `token revoke ${foreign.id}`,
      "cache configure other --public --yes",
      "cache create new",
      "gc",
    ],
    ...[
      "cache configure team --inherit other",
      "cache configure team --quota 9TB",
      "oidc add other read --claim a=b",
    ],
  ])
    expect(await lead(line), line).toMatchObject(failedWith(/admin|read:other/));
  const upstreams = [{ url: issuer.url, public_keys: [], token_secret: "NARTHEX_UPSTREAM_KEY" }];
  expect(
    await server.status("/api/v1/caches/team/settings", {
      method: "PATCH",
      json: { upstreams },
      token: own.token,
    }),
  ).toBe(403);
  expect(await lead(`token revoke ${minted.id}`)).toMatchObject(succeeded);
  const { entries } = JSON.parse((await lead("--json audit")).stdout);
  expect(new Set(entries.map(({ cache }) => cache))).toEqual(new Set(["team"]));

  const add = (repository) =>
    `--json oidc add team read write --issuer ${issuer.url} --claim repository=${repository}`;
  const { id } = JSON.parse((await lead(add("acme/app"))).stdout);
  for (let number = 0; number < 40; number++)
    await server.api("POST", "/caches/team/oidc", {
      issuer: issuer.url,
      claims: { repository: `acme/${number}` },
      rights: ["read"],
    });
  expect(await json("oidc list team")).toHaveLength(41);
  const exchange = async (claims) => as(await issuer.sign(claims))("token exchange");
  expect(await exchange({ repository: "evil/app" })).toMatchObject(failedWith(/no OIDC rule/));
  expect(await exchange({ repository: "acme/app", aud: "another" })).toMatchObject(
    failedWith(/audience/),
  );
  const job = { token: (await exchange({ repository: "acme/app" })).stdout.trim() };
  expect(await push("team", [libc], job)).toMatchObject(succeeded);
  await lead(`oidc remove team ${id}`);
  expect(await exchange({ repository: "acme/app" })).toMatchObject(failedWith(/no OIDC rule/));

  // Neither the rules nor the lead's token open a later cache of that name.
  await run("cache destroy team --yes");
  await run("cache create team --private");
  expect((await exchange({ repository: "acme/1" })).code).toBe(1);
  expect(await lead("token create x read:team")).toMatchObject(failedWith(/cannot grant/));
});
