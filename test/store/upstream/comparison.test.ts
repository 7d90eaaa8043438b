import { expect } from "vitest";
import { mapConcurrently } from "../../../src/codec/concurrency.ts";
import { NIX, NixClient } from "../../support/nix-client.ts";
import { scratch, testWith } from "../../support/programs.ts";
import { eventually, startServer } from "../../support/server.ts";
import { startBinaryCache } from "./binary-cache.ts";
import { holdOddities } from "./oddities.ts";

const PROGRAMS = [...Object.values(NIX), "zstd", "gzip", "brotli", "xz", "bzip2"];

const namesOf = (paths) => paths.map(({ name }) => name);

testWith(PROGRAMS, "what Nix gets from an odd cache, it gets through Narthex", async () => {
  const [upstream, cdn] = await Promise.all([startBinaryCache(), startBinaryCache()]);
  const paths = await holdOddities({ upstream, cdn });
  const url = `${upstream.url}/sub`;
  const as = (mode, more) => [upstream.as(mode, { url, timeout: "30s", ...more })];
  const caches = {
    main: { upstreams: as("redirect") },
    mirror: { upstreams: as("mirror") },
    locked: { private: true, upstreams: as("redirect", { token_secret: "THEIRS" }) },
  };
  const server = await startServer({ settings: { caches }, secrets: { THEIRS: "their-token" } });

  /** One at a time, because Nix gives up on all at a narinfo that it cannot read. */
  const obtainable = async (nix, from, wanted) => {
    const served = [];
    for (const path of wanted) {
      if ((await nix.attempt("copy", "--from", from, path.storePath)).code === 0) served.push(path);
    }
    return served;
  };
  const direct = await mapConcurrently(Object.values(NIX), async (program) => {
    const settings = [`trusted-public-keys = ${upstream.publicKey}`];
    const nix = new NixClient(program, scratch(), undefined, settings);
    return { program, served: await obtainable(nix, url, paths) };
  });
  const unreal = paths.filter((path) => !direct.some(({ served }) => served.includes(path)));
  expect(namesOf(unreal)).toEqual([]);

  // These clients trust only the cache's own key, and Nix checks each NarHash.
  const pullAll = async (base, settings) => {
    await mapConcurrently(direct, async ({ program, served }) => {
      const nix = new NixClient(program, scratch(), server, settings);
      const wanted = served.map(({ storePath }) => storePath);
      const how = ["--no-link", "--keep-going", "--substituters", server.url + base];
      const { stderr } = await nix.attempt("build", ...how, ...wanted);
      const got = await nix.run("path-info", "--all");
      expect(namesOf(served.filter(({ storePath }) => !got.includes(storePath))), stderr).toEqual(
        [],
      );
    });
  };
  const anonymous = ["netrc-file = /dev/null"];
  await pullAll("", anonymous);
  // With a password for the upstream's host name, each NAR is relayed.
  await pullAll("");
  await pullAll("/locked");
  expect(cdn.requests.filter(({ headers }) => headers.authorization)).toEqual([]);
  await pullAll("/mirror", anonymous);

  const readable = paths.filter(({ name }) => name !== "unreadable-lzma");
  const unmirrored = async () => {
    const keys = await server.keys("caches/mirror/paths/");
    return readable.filter(({ hash }) => !keys.some((key) => key.endsWith(hash)));
  };
  await eventually("all is mirrored", async () => (await unmirrored()).length === 0, 90).catch(
    async () => expect(namesOf(await unmirrored())).toEqual([]),
  );
  expect(await server.settle()).toMatchObject({ rejected: 0, unchunked: 0 });
  upstream.files.clear();
  await new NixClient(NIX.newest, scratch(), server).pull(`${server.url}/mirror`, ...readable);
});
