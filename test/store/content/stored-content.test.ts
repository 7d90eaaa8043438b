import { describe, expect, test } from "vitest";
import { digestOf } from "../../../src/castore/digest.ts";
import { utf8 } from "../../../src/codec/bytes.ts";
import { MINUTE } from "../../../src/codec/clock.ts";
import { collect } from "../../../src/codec/streams.ts";
import { StoredContent } from "../../../src/store/content/stored-content.ts";
import { findPath } from "../../../src/store/paths/lookup.ts";
import { deletePath } from "../../../src/store/retention/delete-on-request.ts";
import { LeasedCastore } from "../../../src/store/services/leased-castore.ts";
import { noise } from "../../support/data.ts";
import { MemoryDeployment } from "../../support/memory-store.ts";
import { makePath, packageTree } from "../../support/paths.ts";

describe.each(["default", "snix"])("in the %s layout", (layout) => {
  const tree = { ...packageTree(), "z-after-large": "last", twin: "last" };
  const contents = [
    tree.bin.tool.content,
    ...Object.values(tree.share),
    utf8("last"),
    utf8("lone"),
  ];

  test("every file is readable when ingestion ends, and after a deleted index is rebuilt", async () => {
    const deployment = new MemoryDeployment({ layout, zstd_level: 1, caches: { team: {} } });
    await deployment.add([makePath("package", tree)]);
    await deployment.add([makePath("lone", "lone")], "team");
    const readable = async () => {
      let count = 0;
      for (const bytes of contents) {
        const blob = await new StoredContent(deployment.store()).blob(digestOf(bytes));
        if (blob && digestOf(await collect(blob.read(), Infinity)) === digestOf(bytes)) count++;
      }
      return count;
    };
    expect(await readable()).toBe(contents.length);
    await deployment.runCron();
    await deployment.bucket.delete(await deployment.keys("index/"));
    expect(await readable()).toBe(layout === "snix" ? contents.length : 0);
    await deployment.runCron();
    expect(await readable()).toBe(contents.length);

    const rebuilt = await deployment.keys("index/");
    await deployment.clock.sleep(10 * MINUTE);
    await deployment.runCron();
    expect(await deployment.keys("index/")).toEqual(rebuilt);
  });
});

test("a lookup that meets many runs has them merged", async () => {
  const deployment = new MemoryDeployment();
  await deployment.add(Array.from({ length: 70 }, (_, n) => makePath(`path-${n}`, `content ${n}`)));
  expect(await deployment.keys("index/v2/")).toHaveLength(70);
  expect(
    await new StoredContent(deployment.store()).blob(digestOf(utf8("content 7"))),
  ).toBeDefined();
  await deployment.runQueue();
  expect((await deployment.keys("index/v2/")).length).toBeLessThan(3);
});

test("a pin or a blob made of what is inside a NAR outlives that NAR", async () => {
  const deployment = new MemoryDeployment();
  const files = { large: noise(1_500_000, "large"), other: noise(1_500_000, "other") };
  const [pinned, borrowed] = [
    makePath("pinned", { large: files.large, small: "text" }),
    makePath("borrowed", files.other),
  ];
  await deployment.add([pinned, borrowed]);
  const { root } = (await findPath(deployment.cache(), pinned.hash)).status;
  const castore = () => new LeasedCastore(deployment.store());
  await castore().pin("tree", root);
  const { chunks } = await castore().blobs.open(digestOf(files.other));
  await castore().commitBlob(digestOf(files.other), chunks);

  for (const { hash } of [pinned, borrowed]) await deletePath(deployment.cache(), hash);
  await deployment.collect();
  expect(await deployment.keys("packs/")).toEqual([]);
  expect((await castore().directories.get(root.digest)).files().size).toBe(2);
  for (const bytes of [files.large, files.other, utf8("text")]) {
    expect(digestOf(await collect((await castore().blobs.open(digestOf(bytes))).read(), 2e6))).toBe(
      digestOf(bytes),
    );
  }
});

test.for([0, 1])("a large file is read from a sound NAR once NAR %i is damaged", async (lost) => {
  const deployment = new MemoryDeployment();
  const large = noise(3_000_000, "large");
  const paths = ["one", "other"].map((name) => makePath(name, { large, name }));
  await deployment.add(paths);
  await deployment.bucket.delete([`packs/${(await deployment.recipeOf(paths[lost])).pack}`]);
  await expect(deployment.download(paths[lost])).rejects.toMatchObject({ code: "damaged" });
  const blob = await new StoredContent(deployment.store()).blob(digestOf(large));
  expect(digestOf(await collect(blob.read(), large.length))).toBe(digestOf(large));
});
