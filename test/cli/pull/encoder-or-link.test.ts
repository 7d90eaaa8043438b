import { expect, test } from "vitest";
import { EncoderOrLink } from "../../../src/cli/pull/encoder-or-link.ts";
import { HOUR, SECOND } from "../../../src/codec/clock.ts";
import { sumOf } from "../../../src/codec/quantities.ts";

/** Plays an update of 600 MB of NARs, in steps of virtual time. Each way shares its rate among its paths. */
async function play({
  link,
  encoder = 40e6,
  sizes = Array.from({ length: 40 }, (_, n) => (n % 10 ? 6e6 : 96e6)),
}) {
  const running = { encoder: new Set(), link: new Set() };
  const rates = { encoder, link };
  let [now, left, wholeBytes, measurements] = [0, sizes.length, 0, 0];
  const start = (way, bytes) => new Promise((end) => running[way].add({ bytes, end }));
  const choice = new EncoderOrLink(
    async () => ++measurements && link,
    () => now,
  );
  for (const narSize of sizes) {
    const fileSize = narSize / 3;
    const takeWhole = () => {
      wholeBytes += fileSize;
      return start("link", fileSize);
    };
    choice.add({ narSize, fileSize, encode: () => start("encoder", narSize), takeWhole });
  }
  for (; left > 0 && now < HOUR; now += 20) {
    await new Promise(setImmediate);
    for (const [way, paths] of Object.entries(running)) {
      const share = (rates[way] * 0.02) / paths.size;
      for (const path of [...paths]) {
        path.bytes -= share;
        if (path.bytes <= 0 && paths.delete(path)) path.end(left--);
      }
    }
  }
  const plainBytes = sumOf(sizes, (size) => size / 3);
  return { time: now / SECOND / (plainBytes / link), whole: wholeBytes / plainBytes, measurements };
}

test("on a slow link everything is encoded", async () => {
  expect(await play({ link: 2e6 })).toMatchObject({ whole: 0, measurements: 1 });
});

test.for([
  [12e6, 40e6],
  [125e6, 40e6],
  [12e6, 5e6],
])(
  "with a link of %i bytes a second and an encoder of %i, nothing waits for the encoder",
  async ([link, encoder]) => {
    expect((await play({ link, encoder })).time).toBeLessThan(1.1);
  },
);

test("a small update is encoded without measuring the link", async () => {
  expect(await play({ link: 125e6, sizes: [6e6, 6e6] })).toMatchObject({
    whole: 0,
    measurements: 0,
  });
});

test.for([1e6, 1e9])(
  "a path that is needed starts although all the others are stuck: %i",
  async (link) => {
    const choice = new EncoderOrLink(
      async () => link,
      () => 0,
    );
    const started = [];
    const path = (narSize) => {
      const start = () => new Promise(() => started.push(narSize));
      return { narSize, fileSize: narSize, encode: start, takeWhole: start };
    };
    const needed = path(60e6);
    for (const each of [needed, ...Array.from({ length: 12 }, () => path(9e6))]) choice.add(each);
    choice.hurry(needed);
    await new Promise(setImmediate);
    expect(started).toContain(60e6);
  },
);
