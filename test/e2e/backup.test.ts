import { expect } from "vitest";
import { generateTokenSecret } from "../../src/auth/tokens.ts";
import { codeOn } from "../docs/manual.ts";
import { Reader } from "../docs/reader.ts";
import { noise } from "../support/data.ts";
import { NIX } from "../support/nix-client.ts";
import { makePath } from "../support/paths.ts";
import { testOnStore } from "../support/real-s3.ts";
import { startServer } from "../support/server.ts";
import { failedWith, teamOf } from "../support/team.ts";

const [older, newer] = [1, 2].map((number) =>
  makePath(`app-${number}`, noise(1_500_000).with(700_000, number)),
);

async function theBucketIsLost(store) {
  const [live, restored] = ["live", "restored"].map((name) => `${name}-${crypto.randomUUID()}`);
  const server = await startServer(store.deployment({ prefix: `${live}/` }));
  const { as, run, json, token, push, expectPulled } = teamOf(server);
  const { publicKey } = await json("cache create team --private");
  for (const path of [older, newer]) await push("team", [path]);
  await server.collect();
  const [good, leaked] = [await token("good", "read:team"), await token("leaked", "read:team")];

  // A chain, so that a copy can catch a path without its reference. The pin follows its end.
  const pushed = [];
  let isCopying = true;
  const pushing = (async () => {
    while (isCopying) {
      const path = makePath(
        `link-${pushed.length}`,
        noise(pushed.length % 5 ? 100 : 600_000, pushed.length),
        { references: pushed.slice(-1) },
      );
      expect((await server.upload(path, { base: "/team" })).status).toBe(200);
      pushed.push(path);
      await server.api("PUT", "/caches/team/pins/latest", { path: path.hash });
    }
  })();
  const { endpoint, accessKeyId, secretAccessKey, bucket } = store.options;
  const reader = new Reader();
  const env = {
    ...{
      NARTHEX_URL: server.url,
      NARTHEX_TOKEN: server.token,
      BUCKET: `s3:${bucket}/${live}`,
      BACKUP: "backup",
    },
    ...{
      RCLONE_CONFIG_S3_TYPE: "s3",
      RCLONE_CONFIG_S3_PROVIDER: "Minio",
      RCLONE_CONFIG_S3_ENDPOINT: endpoint,
    },
    ...{
      RCLONE_CONFIG_S3_ACCESS_KEY_ID: accessKeyId,
      RCLONE_CONFIG_S3_SECRET_ACCESS_KEY: secretAccessKey,
      AWS_CA_BUNDLE: undefined,
    },
  };
  await run("gc --hold 1h");
  for (const line of ["gc", `--cache team rm ${older.storePath}`])
    expect(await as(server.token)(line)).toMatchObject(failedWith(/nothing is deleted until/));
  const promised = [older, newer, ...pushed];
  await reader.run(codeOn("docs/guide/bad-day.md", "Back up the bucket")[0], env).finally(() => {
    isCopying = false;
  });
  await pushing;
  expect(pushed.length + 2).toBeGreaterThan(promised.length);
  await run(`token revoke ${leaked.id}`);

  await reader.run(`rclone copy backup s3:${bucket}/${restored}`, env);
  const { settings, secrets } = store.deployment({ prefix: `${restored}/` });
  const formerSecret = server.tokenSecret;
  Object.assign(server, { tokenSecret: generateTokenSecret(), token: undefined });
  await server.restart({ settings });
  await server.runtime.miniflare.purgeCache();
  const status = ({ token }) => server.status("/team/nix-cache-info", { token });
  expect(await status(leaked)).toBe(401);
  const after = teamOf(server);
  expect(await after.as(server.token)("recover")).toMatchObject(failedWith(/--yes/));
  await after.run(`recover --yes --keep-token ${good.id}`);
  await server.restart({
    secrets: { ...secrets, NARTHEX_TOKEN_SECRET: `${server.tokenSecret} ${formerSecret}` },
  });
  expect([await status(good), await status(leaked)]).toEqual([200, 401]);

  // Its queue was lost with the restart.
  await after.run("verify");
  await server.settle();
  for (const _ of [1, 2]) expect((await server.collect()).error).toBeNull();
  const listed = (await after.json("--cache team ls")).paths;
  expect(listed.filter(({ state }) => state !== "ingested")).toEqual([]);
  const present = [older, newer, ...pushed].filter(({ hash }) =>
    listed.some((each) => each.hash === hash),
  );
  expect(present.map(({ path }) => path)).toEqual(
    expect.arrayContaining(promised.map(({ path }) => path)),
  );
  expect(present.map(({ storePath }) => storePath)).toContain(
    (await after.json("--cache team pin get latest")).path,
  );
  await expectPulled("team", present, { token: good.token, keys: [publicKey] });
  await after.run("verify --deep");
}

testOnStore(
  "MinIO",
  "a backup that was copied during pushes takes a lost bucket's place",
  theBucketIsLost,
  ["rclone", NIX.newest],
);
