import { chmodSync, readlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { toText } from "../../src/codec/bytes.ts";
import { SecretKey } from "../../src/nix/keys.ts";
import { toNix32 } from "../../src/nix/nix32.ts";
import { namePart } from "../../src/nix/store-path.ts";
import { patchName } from "../../src/store/patches/kept.ts";
import { startDaemon } from "../cli/daemon.ts";
import { noise } from "../support/data.ts";
import { generation } from "../support/generations.ts";
import { eventually } from "../support/harness.ts";
import { NIX } from "../support/nix-client.ts";
import { makePath } from "../support/paths.ts";
import { scratch } from "../support/programs.ts";
import { puller, sourcesIn, tampering } from "../support/pulling.ts";
import { startServer, startSharedServer } from "../support/server.ts";

const SYSTEM = `${{ x64: "x86_64", arm64: "aarch64" }[process.arch]}-${process.platform}`;

let server = {};

beforeAll(async () => {
  server = await startSharedServer();
});

describe.each(Object.keys(NIX))("with the %s Nix", (version) => {
  test("an update arrives as patches, for a user whom the daemon does not trust", async () => {
    const [old, recent] = [1, 2].map((number) => generation(`daemon-${version}`, number));
    await server.add([...old.all, ...recent.all]);
    const user = puller(server, version);
    await startDaemon(user.nix, { trusted: false });
    const profile = join(user.nix.folder, "profile");

    const fresh = await user.pull(old.top, "--profile", profile);
    expect(sourcesIn(fresh)).toEqual({
      library: "file",
      program: "file",
      data: "file",
      top: "file",
    });
    const update = await user.pull(recent.top, "--profile", profile);
    expect(sourcesIn(update)).toEqual({
      library: "patch",
      program: "patch",
      data: "twin",
      top: "file",
    });
    expect(update.downloadedBytes).toBeLessThan(update.fileBytes / 50);
    await user.expectHas(recent.all);
    expect(readlinkSync(`${profile}-2-link`)).toBe(recent.top.storePath);
    expect((await user.cli.run(["pull", recent.top.storePath])).stdout).toBe("Nothing to pull\n");
  });

  test("a path under an untrusted key is refused, and so are its referrers", async () => {
    const { all, top } = generation(`untrusted-${version}`, 1);
    await server.add(all);
    const user = puller(server, version, ["trusted-public-keys ="]);
    const { code, stderr } = await user.cli.attempt(["pull", top.storePath]);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/lacks a (valid )?signature/)]);
    expect(await user.nix.run("path-info", "--all")).toBe("");
  });

  test("a trusted user's own key counts, and an untrusted user's does not", async () => {
    const path = makePath(`own-key-${version}`, "content");
    await server.add([path]);
    for (const trusted of [true, false]) {
      const user = puller(server, version, ["trusted-public-keys ="]);
      await startDaemon(user.nix, { trusted });
      const env = {
        NIX_CONFIG: `${user.nix.env.NIX_CONFIG}\ntrusted-public-keys = ${server.publicKey}`,
      };
      expect((await user.cli.attempt(["pull", path.storePath], { env })).code).toBe(
        trusted ? 0 : 1,
      );
    }
  });

  test("a base that was changed or built differently gives way to the whole download", async () => {
    const [old, recent] = [1, 2].map((number) => generation(`changed-${version}`, number));
    await server.add([...old.all, ...recent.all]);
    const user = puller(server, version);
    const ownBuild = {
      ...generation(`changed-${version}`, 7).library,
      storePath: old.library.storePath,
    };
    await user.nix.register(ownBuild, old.program, old.data);
    for (const file of [`${old.program.storePath}/program`, old.data.storePath]) {
      chmodSync(user.nix.store + file, 0o644);
      writeFileSync(user.nix.store + file, noise(50_000, "harm"), { flag: "r+" });
    }
    expect(Object.values(sourcesIn(await user.pull(recent.top)))).toEqual(Array(4).fill("file"));
    await user.expectHas(recent.all);
  });
});

describe.each(Object.keys(NIX))("for a build with the %s Nix", (version) => {
  const flake = (name) => `{ outputs = _: let
    make = name: inputs: more: derivation ({
      name = "${version}-${name}-" + name; system = "${SYSTEM}"; builder = "/bin/sh"; inherit inputs;
      args = [ "-c" "echo $kept > $out; [ -z $doc ] || echo doc > $doc" ];
      outputs = [ "out" ];
    } // more);
    compiler = make "compiler" [ ] { };
    runtime = make "runtime" [ ] { };
    library = make "library" [ compiler ] { outputs = [ "out" "doc" ]; kept = runtime; };
    generated = make "generated" [ library.out ] { };
    in { packages.${SYSTEM} = { inherit compiler library; app = make "app" [ generated ] { }; }; }; }`;

  async function project(name) {
    const folder = scratch();
    writeFileSync(join(folder, "flake.nix"), flake(name));
    const settings = ["extra-experimental-features = flakes"];
    const builder = puller(server, version, settings);
    const derivations = ["compiler", "library"].map((name) =>
      builder.nix.run("eval", "--raw", `${folder}#${name}.drvPath`),
    );
    const { stdout } = await builder.nix.nixStore([
      "--realise",
      ...(await Promise.all(derivations)),
    ]);
    await builder.cli.run(["push", "-"], { input: stdout });
    return { folder, builder, user: puller(server, version, settings) };
  }

  const namesIn = ({ paths }) => paths.map(({ path }) => path.split("-").slice(3).join("-")).sort();

  test("it pulls what Nix would substitute, and the build then downloads nothing", async () => {
    const { folder, user } = await project("flake");
    const dryRun = await user.pull("--dry-run", `${folder}#app`);
    const pulled = await user.pull(`${folder}#app`);
    expect([namesIn(dryRun), namesIn(pulled)]).toEqual(Array(2).fill(["library", "runtime"]));
    expect(pulled).toMatchObject({ outputs: null, toBuild: { length: 2 } });

    const { url, lines } = await tampering(server, () => {});
    await user.nix.run("build", "--no-link", "--substituters", url, `${folder}#app`);
    expect(lines.filter((line) => line.includes("/nar/"))).toEqual([]);
  });

  test("a derivation that only the cache has is pulled first, and a link needs the result", async () => {
    const { folder, builder, user } = await project("drv");
    const [library, app] = await Promise.all(
      ["library", "app"].map((name) =>
        builder.nix.run("eval", "--raw", `${folder}#${name}.drvPath`),
      ),
    );
    await builder.nix.run("copy", "--derivation", "--to", server.url, app);
    const link = join(user.nix.folder, "result");
    const refused = await user.cli.attempt(["pull", "--out-link", link, app]);
    expect([refused.code, refused.stderr]).toEqual([
      1,
      expect.stringContaining("no link was changed"),
    ]);
    expect(namesIn(await user.pull("--out-link", link, `${library}^doc`))).toEqual(["library-doc"]);
    expect(readlinkSync(link)).toMatch(/-library-doc$/);
  });
});

test("a pin's move is patched ahead, for a caller without a token too, and shows in the figures", async () => {
  const [old, recent] = [1, 2].map((number) => generation("pinned", number));
  await server.api("POST", "/caches", { name: "pins", settings: { private: false } });
  await server.add([...old.all, ...recent.all], { base: "/pins" });
  const { publicKey } = await server.api("GET", "/caches/pins");
  const user = puller(server, "newest", [`trusted-public-keys = ${publicKey}`], {
    NARTHEX_TOKEN: undefined,
  });
  const pullPin = () => user.pull("--cache", "pins", "--pin", "prod");
  await server.api("PUT", "/caches/pins/pins/prod", { path: old.top.hash });
  await pullPin();
  await server.api("PUT", "/caches/pins/pins/prod", { path: recent.top.hash });
  const wish = `${old.program.hash}.${toNix32(old.program.narinfo.narHash.digest)}`;
  const patch = `/api/v1/caches/pins/patches/${recent.program.hash}?bases=${wish}`;
  await eventually(
    "it is made",
    async () => (await server.status(patch, { method: "HEAD" })) === 200,
  );

  expect((await user.cli.run(["pull", "--cache", "pins", "--pin", "prod"])).stdout).toMatch(
    /^4 paths, [\d.]+ \w+ in place of 1\.6 MiB, [\d.]+ s\n$/,
  );
  const { bytesSaved } = await server.api("GET", "/caches/pins/usage");
  expect(bytesSaved).toBeGreaterThan(1_400_000);
  expect(bytesSaved).toBeLessThan(1_700_000);
  expect(toText(await server.bytes("/metrics"))).toContain(
    `narthex_bytes_saved{cache="pins"} ${bytesSaved}`,
  );
});

test("the first caller without a token gets whole NARs, and the next gets patches", async () => {
  const [old, recent] = [1, 2].map((number) => generation("public", number));
  await server.add([...old.all, ...recent.all]);
  const update = async () => {
    const user = puller(server, "newest", [], { NARTHEX_TOKEN: undefined });
    await user.nix.register(...old.all);
    return sourcesIn(await user.pull(recent.top));
  };
  expect(await update()).toMatchObject({ library: "file", program: "file" });
  const key = `caches/main/patches/${patchName(recent.program.narinfo.narHash, old.program.narinfo.narHash)}`;
  await eventually("they are made", async () => (await server.keys(key)).length > 0);
  expect(await update()).toMatchObject({ program: "patch" });
});

test("an upstream's paths arrive through the cache, and Nix fetches a reference that it lacks", async () => {
  const upstream = await startServer();
  const upstreams = [{ url: upstream.url, public_keys: [upstream.publicKey] }];
  const front = await startServer({ settings: { caches: { main: { upstreams }, alone: {} } } });
  const { library, program, data, top } = generation("upstream", 1);
  await upstream.add([library, program]);
  for (const base of ["", "/alone"]) await front.add([data, top], { base });
  const user = puller(front);
  await user.pull(top);
  await user.expectHas([library, program, data, top]);

  const { code, stderr } = await puller(front).cli.attempt([
    "--cache",
    "alone",
    "pull",
    top.storePath,
  ]);
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining(`the cache lacks the reference ${program.path}`),
  ]);
  const other = puller(front, "newest", [`substituters = ${front.url}`]);
  await other.pull("--cache", "alone", top);
  await other.expectHas([library, program, top]);
});

test("a dry run downloads no NAR, --no-patches asks for none, and what is missing is named", async () => {
  const [old, recent] = [1, 2].map((number) => generation("flags", number));
  await server.add([...old.all, ...recent.all]);
  const { lines, env } = await tampering(server, () => {});
  const user = puller(server, "newest", [], env);
  await user.nix.register(...old.all);
  expect((await user.cli.run(["pull", "--dry-run", recent.top.storePath])).stdout).toContain(
    "Would pull 4 paths",
  );
  expect(lines.filter((line) => /\/nar\/|batch|patches|orders/.test(line))).toEqual([]);

  const absent = makePath("absent", "");
  const { code, stderr } = await user.cli.attempt([
    "pull",
    "--no-patches",
    absent.storePath,
    recent.top.storePath,
  ]);
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining(`the cache lacks ${absent.storePath}`),
  ]);
  expect(lines.filter((line) => line.includes("/patches/"))).toEqual([]);
  await user.expectHas(recent.all);
});

test("a kept manifest does not hide a later signature, or that a member is lost", async () => {
  const { library, top, all } = generation("manifest", 1);
  await server.add(all);
  await server.api("POST", "/caches/main/pull/orders", { manifests: [top.hash] });
  await eventually(
    "it is kept",
    async () => (await server.keys(`caches/main/patches/${top.hash}`)).length > 0,
  );
  const key = SecretKey.generate("later-1");
  await server.add(all.map((path) => makePath(namePart(path.path), undefined, { ...path, key })));
  const user = puller(server, "newest", [`trusted-public-keys = ${key.publicKey}`]);
  await user.pull(top);
  await user.expectHas(all);

  const { URL: url } = await server.narinfo(library.hash);
  await (await server.bucket()).delete(`caches/main/${url.replace("nar/", "nars/")}`);
  await (await server.bucket()).delete(await server.keys(`caches/main/uploads/${library.narName}`));
  await server.finish("verify", {});
  await server.runtime.miniflare.purgeCache();
  const settings = [`trusted-public-keys = ${key.publicKey}`, `substituters = ${user.nix.store}`];
  expect(sourcesIn(await puller(server, "newest", settings).pull(top))).toMatchObject({
    library: "nix",
  });
});
