import { expect, test } from "vitest";
import { toText, utf8 } from "../../src/codec/bytes.ts";
import { MINUTE, SECOND } from "../../src/codec/clock.ts";
import { MAX_MANAGED_CACHES } from "../../src/config/directory.ts";
import { NarthexError } from "../../src/errors.ts";
import { SecretKey } from "../../src/nix/keys.ts";
import { MemoryDeployment } from "../support/memory-store.ts";

const SECRETS = {
  NARTHEX_SIGNING_KEY: SecretKey.generate("root-1").reveal(),
  NARTHEX_S3_SECRET_ACCESS_KEY: "not-for-upstreams",
  NARTHEX_UPSTREAM_ATTIC: "the-upstream-token",
};

const upstream = (more) => ({
  upstreams: [{ url: "https://a.example", public_keys: [], ...more }],
});

function deployment(settings = { caches: { fixed: {} } }) {
  const world = new MemoryDeployment();
  world.configure(settings, SECRETS);
  return world;
}

const namesOf = async (directory) => (await directory.all()).map(({ name }) => name);

test.for([1, 7, 19, 33, 59])(
  "a change reaches an isolate that is asked every %i s within a minute",
  async (seconds) => {
    const world = deployment();
    const background = [];
    const [here, there] = [world.directory(), world.directory(undefined, background)];
    await here.create("team", {});
    expect(await there.find("team")).toMatchObject({ isPrivate: false });
    await here.configure("team", { private: true });
    const deadline = world.clock.now() + MINUTE;
    while (world.clock.now() + seconds * SECOND < deadline) {
      await world.clock.sleep(seconds * SECOND);
      await there.find("team");
      await Promise.all(background);
    }
    world.clock.time = deadline;
    expect(await there.find("team")).toMatchObject({ isPrivate: true });
  },
);

test("a warm request waits for no read, and a configured cache never makes one", async () => {
  const world = deployment();
  await world.directory().create("team", {});
  const held = [];
  let isHolding = false;
  const background = [];
  const there = world.directory(async (_, proceed) => {
    if (isHolding) await new Promise((resolve) => held.push(resolve));
    return proceed();
  }, background);
  world.production.tally();
  for (const name of ["main", "fixed"]) await there.find(name);
  expect(world.production.tally().calls).toEqual([]);

  await there.find("team");
  isHolding = true;
  for (let second = 0; second < 300; second++) {
    await world.clock.sleep(SECOND);
    await there.find("team");
    await new Promise(setImmediate);
    for (const release of held.splice(0)) release();
    await Promise.all(background);
  }
  expect(world.production.tally().reads).toBe(1 + 300 / 20);
});

test("a new cache is found at once elsewhere, and unknown names cost a read a second", async () => {
  const world = deployment();
  const there = world.directory();
  await there.all();
  await world.directory().create("team", {});
  await world.clock.sleep(SECOND);
  expect(await there.find("team")).toMatchObject({ name: "team" });
  await world.clock.sleep(SECOND);
  world.production.tally();
  for (const name of ["a", "b", "c", "Not a name", "constructor"])
    await expect(there.find(name)).rejects.toMatchObject({ code: "not-found" });
  expect(world.production.tally().reads).toBe(1);
});

test("an isolate that cannot renew its copy stops serving from it", async () => {
  const world = deployment();
  await world.directory().create("team", {});
  let isDown = false;
  const there = world.directory((_, proceed) =>
    isDown ? Promise.reject(new NarthexError("unavailable", "down")) : proceed(),
  );
  await there.find("team");
  isDown = true;
  await world.clock.sleep(MINUTE);
  await expect(there.find("team")).rejects.toMatchObject({ code: "unavailable" });
  expect(await there.find("main")).toMatchObject({ name: "main" });
});

test("a slow read does not undo the isolate's own change", async () => {
  const world = deployment();
  await world.directory().create("team", {});
  const slow = Promise.withResolvers();
  let reads = 0;
  const here = world.directory(async ({ operation }, proceed) => {
    const isFirst = operation === "get" && reads++ === 0;
    const answer = await proceed();
    if (isFirst) await slow.promise;
    return answer;
  });
  const finding = here.find("team");
  await new Promise(setImmediate);
  await here.configure("team", { private: true });
  slow.resolve();
  expect(await finding).toMatchObject({ isPrivate: true });
});

test("changes at once are all kept, and one name is given once", async () => {
  const world = deployment();
  const made = await Promise.allSettled(
    ["a", "b", "a", "c"].map((name) => world.directory().create(name, {})),
  );
  expect(made.flatMap(({ reason }) => reason?.code ?? [])).toEqual(["conflict"]);
  await Promise.all([
    world.directory().configure("a", { priority: 7 }),
    world.directory().configure("a", { retention: { max_idle: "9d" } }),
    world.directory().destroy("b"),
  ]);
  expect(await namesOf(world.directory())).toEqual(["main", "fixed", "a", "c"]);
  expect((await world.directory().find("a")).written).toEqual({
    priority: 7,
    retention: { max_idle: "9d" },
  });
});

test("a patch changes what it names, and null takes a setting away", async () => {
  const caches = deployment().directory();
  await caches.create("team", { priority: 5, retention: { max_idle: "9d", max_size: "1GB" } });
  const after = async (patch) => (await caches.configure("team", patch)).written;
  expect(await after({ retention: { max_idle: null } })).toEqual({
    priority: 5,
    retention: { max_size: "1GB" },
  });
  expect(await after({ retention: { max_size: null }, priority: null, private: true })).toEqual({
    private: true,
  });
});

test.for([
  [{ privat: true }, /unknown key "privat"/],
  [{ privat: {} }, /unknown key "privat"/],
  [{ privat: null }, /unknown key "privat"/],
  [{ retention: { max_age: null } }, /unknown key "max_age"/],
  [{ priority: 1e12 }, /priority/],
  [{ private: {} }, /private/],
  [{ private: "yes" }, /private/],
  [{ retention: { max_idle: "soon" } }, /retention.max_idle/],
  [{ signing_key_secret: "NARTHEX_SIGNING_KEY" }, /key of its own/],
  [upstream({ url: "https://me:secret@a.example" }), /leave out any user name/],
  [upstream({ token_secret: "NARTHEX_UPSTREAM_ATTIC" }), /needs private = true/],
  [
    { private: true, ...upstream({ token_secret: "NARTHEX_S3_SECRET_ACCESS_KEY" }) },
    /begins with NARTHEX_UPSTREAM_/,
  ],
  [{ private: true, ...upstream({ token_secret: "NARTHEX_UPSTREAM_ABSENT" }) }, /is not set/],
  [upstream({ url: `https://a.example/${"a".repeat(9000)}` }), /at most 8192 bytes/],
])("bad settings are refused, and change nothing: %#", async ([table, message]) => {
  const world = deployment();
  await world.directory().create("team", {});
  await expect(world.directory().create("other", table)).rejects.toThrow(message);
  await expect(world.directory().configure("team", table)).rejects.toThrow(message);
  expect((await world.directory().all()).slice(2)).toMatchObject([{ name: "team" }]);
  expect((await world.directory().find("team")).written).toEqual({});
});

test("what cannot be made or changed says why", async () => {
  const world = deployment();
  const caches = world.directory();
  await expect(caches.create("fixed", {})).rejects.toThrow("the configuration has");
  await expect(caches.configure("main", { private: true })).rejects.toThrow("change it there");
  await expect(caches.destroy("fixed")).rejects.toThrow("change it there");
  await expect(caches.destroy("nope")).rejects.toMatchObject({ code: "not-found" });
  await expect(caches.create("api", {})).rejects.toThrow("collide");
  await expect(caches.create("a.b", {})).rejects.toThrow("up to 63");
  for (let number = 0; number < MAX_MANAGED_CACHES; number++) await caches.create(`c${number}`, {});
  await expect(caches.create("more", {})).rejects.toThrow("at most 100");
  await expect(caches.configure("c0", { store_dir: "/gnu/store" })).rejects.toThrow(
    "cannot change",
  );
  expect(await caches.configure("c0", { store_dir: "/nix/store" })).toMatchObject({ name: "c0" });
  world.configure({});
  await expect(world.directory().create("unsigned", {})).rejects.toThrow("NARTHEX_SIGNING_KEY");
});

test("no secret goes into the bucket, and a deleted one costs only its upstream", async () => {
  const world = deployment();
  const table = { private: true, ...upstream({ token_secret: "NARTHEX_UPSTREAM_ATTIC" }) };
  const { signingKey, upstreams } = await world.directory().create("team", table);
  expect(upstreams).toMatchObject([{ authorization: "Bearer the-upstream-token" }]);
  const keys = await world.keys();
  expect(keys).toEqual([expect.stringMatching(/^audit/), "registry/caches"]);
  for (const key of keys) {
    const text = toText(await (await world.bucket.get(key)).bytes());
    for (const secret of ["the-upstream-token", signingKey.reveal().slice(-88, -60)])
      expect(text).not.toContain(secret);
  }
  const stored = JSON.parse(toText(await (await world.bucket.get("registry/caches")).bytes()));
  expect(stored.caches).toEqual([
    {
      id: expect.stringMatching(/^team\.\w{12}$/),
      createdAt: expect.any(Number),
      table,
      keys: [expect.any(String)],
    },
  ]);

  world.configure({}, { NARTHEX_SIGNING_KEY: SECRETS.NARTHEX_SIGNING_KEY });
  const after = await world.directory().find("team");
  expect(after).toMatchObject({ upstreams: [], warnings: [expect.stringContaining("is not set")] });
  expect(after.signingKey.reveal()).toBe(signingKey.reveal());

  world.configure({}, { NARTHEX_SIGNING_KEY: SecretKey.generate("root-1").reveal() });
  expect((await world.directory().find("team")).signingKey.reveal()).not.toBe(signingKey.reveal());
});

test("the configuration hides a cache of the same name, which keeps its content", async () => {
  const world = deployment();
  const { id } = await world.directory().create("team", {});
  await world.bucket.put(`caches/${id}/kept`, utf8("x"));
  world.configure({ caches: { team: {} } }, SECRETS);
  expect((await world.directory().all()).map((cache) => cache.id)).toEqual(["main", "team"]);
  expect(await world.collect({ grace: 0 })).not.toHaveProperty("error");
  expect(await world.keys("caches/")).toEqual([`caches/${id}/kept`]);
});

test("what cannot be read harms only its own caches", async () => {
  const world = deployment();
  for (const name of ["bad", "good"])
    await world.directory().create(name, { priority: name.length });
  const text = toText(await (await world.bucket.get("registry/caches")).bytes());
  await world.bucket.put("registry/caches", utf8(text.replace('"priority":3', '"priority":"3"')));
  expect(await namesOf(world.directory())).toEqual(["main", "fixed", "good"]);
  await expect(world.directory().find("bad")).rejects.toMatchObject({ code: "damaged" });
  expect(await world.directory().configure("bad", { priority: 3 })).toMatchObject({ priority: 3 });

  await world.bucket.put("registry/caches", utf8("{"));
  expect(await namesOf(world.directory())).toEqual(["main", "fixed"]);
  await expect(world.directory().create("new", {})).rejects.toMatchObject({ code: "damaged" });
});
