import { together } from "../codec/concurrency.ts";
import type { Bucket, ListOptions, ListPage } from "./bucket.ts";
import { InterceptedBucket } from "./intercepted.ts";

// A listing of what might be deleted can leave something out, which then only stays longer. A
// listing of what is needed cannot. Real stores have answered with empty last pages, and do so
// again when asked again, so the second question must differ from the first.

/** Asks for each page in two ways, and gives every key that either answer has. */
export class DoubleCheckedBucket extends InterceptedBucket {
  constructor(inner: Bucket) {
    super(inner, (_, proceed) => proceed());
  }

  /** For one folder's own keys: stores agree on no other order. */
  override async list(options: ListOptions): Promise<ListPage> {
    const pages = await together(super.list(options), super.list(rephrased(options)));
    const isInside = (key: string): boolean => key.startsWith(options.prefix);
    // Only as far as both have come.
    const [next] = pages
      .flatMap((page) => page.next ?? [])
      .filter(isInside)
      .sort();
    const found = pages
      .flatMap(({ objects }) => objects)
      .filter(({ key }) => isInside(key) && (next === undefined || key <= next));
    const byKey = new Map(found.map((object) => [object.key, object]));
    return { objects: [...byKey.values()].sort((a, b) => (a.key < b.key ? -1 : 1)), next };
  }
}

/** The same keys, and perhaps some that follow them, found from the folder above. */
export function rephrased({ prefix, after = prefix, limit }: ListOptions): ListOptions {
  return { prefix: prefix.slice(0, -1), after, limit };
}
