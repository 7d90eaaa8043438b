import { expect } from "vitest";
import { DAY } from "../../../src/codec/clock.ts";
import { collect } from "../../../src/codec/streams.ts";
import { hashOf } from "../../../src/nix/hash.ts";
import { fileHashOf } from "../../../src/nix/nar-name.ts";
import { loadChain, readRecipe } from "../../../src/store/nars/chain.ts";
import { openNarFile } from "../../../src/store/nars/serving.ts";
import { findPath } from "../../../src/store/paths/lookup.ts";
import { noise } from "../../support/data.ts";
import { makePath } from "../../support/paths.ts";

/** A version of a program, in which a few bytes of every chunk differ, as after a Nix rebuild. */
export function rebuild(number, name = "app", options = {}) {
  const program = noise(1_500_000, options.seed ?? name);
  for (let at = 100; at < program.length; at += 50_000) program[at] = number;
  if (options.machine)
    program.set([0x7f, 0x45, 0x4c, 0x46, ...Array(14).fill(0), options.machine, 0]);
  return makePath(`${name}-${number}`, { program, readme: "The same in every version." });
}

/** Pushes each path a day after the one before, and collects after each. */
export async function pushInTurn(world, paths, cache = "main") {
  for (const path of paths) {
    await world.clock.sleep(DAY);
    await world.add([path], cache);
    expect(await world.collect({ grace: 0 })).toMatchObject({ repacked: { failed: 0 } });
  }
}

/** How many deltas deep each path lies. */
export function depthsOf(world, paths, cache = "main") {
  return Promise.all(
    paths.map(async (path) => {
      const { status } = await findPath(world.cache(cache), path.hash);
      return (
        (await loadChain(world.cache(cache), await readRecipe(world.cache(cache), status.recipe)))
          .length - 1
      );
    }),
  );
}

/** Each downloads as the very file that its narinfo describes, and that holds its NAR. */
export async function expectTrue(world, paths, cache = "main") {
  for (const path of paths) {
    const { file } = await findPath(world.cache(cache), path.hash);
    const bytes = await collect(
      (await openNarFile(world.cache(cache), file.name)).read(),
      file.size,
    );
    expect([hashOf(bytes), bytes.length]).toEqual([fileHashOf(file.name), file.size]);
    expect(Buffer.compare(await world.download(path, cache), path.nar)).toBe(0);
  }
}

/** Whether any object holds the bytes as they are. */
export async function bucketHolds(world, secret) {
  for (const key of await world.keys()) {
    const bytes = Buffer.from(await (await world.bucket.get(key)).bytes());

    if (bytes.includes(secret)) return true;
  }
  return false;
}
