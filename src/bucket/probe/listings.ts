import { utf8 } from "../../codec/bytes.ts";
import { mapConcurrently, toArray } from "../../codec/concurrency.ts";
import { NarthexError } from "../../errors.ts";
import type { Bucket, ListOptions } from "../bucket.ts";
import { rephrased } from "../double-checked.ts";
import { foldersIn, listAll } from "../objects.ts";

/** Stores disagree on the order of names like these, and some lose their place among them. */
const FOLDERS = ["caches/main-dev/", "caches/main/", "caches/team/"];

const MAIN = ["0", "a.nar", "a.nar.zst"].map((name) => `caches/main/${name}`);

export const LISTING_KEYS = [...MAIN, "caches/main-dev/a", "caches/main-dev/b", "caches/team/a"];

/** Puts each kind of question that Narthex relies on, in pages so small that there are several. */
export async function requireListings(bucket: Bucket): Promise<void> {
  const written = await mapConcurrently(LISTING_KEYS, async (key) => ({
    key,
    etag: await bucket.put(key, utf8(key)),
  }));
  const inMain = written.filter(({ key }) => MAIN.includes(key));
  const prefix = "caches/main/";
  const list = async (options: ListOptions): Promise<unknown[]> =>
    (await toArray(listAll(bucket, options)))
      .filter(({ key }) => key.startsWith(prefix))
      .map(({ key, etag }) => ({ key, etag }));

  const questions: [string, () => Promise<unknown[]>, readonly unknown[]][] = [
    ["a folder's keys in order, with their ETags", () => list({ prefix, limit: 2 }), inMain],
    ["the keys after start-after", () => list({ prefix, after: `${prefix}a` }), inMain.slice(1)],
    ["the keys under a prefix without a slash", () => list(rephrased({ prefix })), inMain],
    ["folders by a delimiter", () => foldersIn(bucket, { prefix: "caches/", limit: 2 }), FOLDERS],
  ];
  await mapConcurrently(questions, async ([what, ask, expected]) => {
    if (JSON.stringify(await ask()) === JSON.stringify(expected)) return;
    throw new NarthexError(
      "misconfigured",
      `this store does not list ${what} correctly, which Narthex needs to keep data safe; ` +
        "use R2, AWS S3 or another store that does",
    );
  });
}
