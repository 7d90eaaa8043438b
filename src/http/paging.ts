import type { z } from "zod";
import type { OffsetQuery } from "../contract/fields.ts";

export interface Page<T> {
  readonly items: T[];
  readonly next: string | null;
}

export function pageAt<T>(
  source: Iterable<T>,
  { after, limit }: z.infer<typeof OffsetQuery>,
): Page<T> {
  const items: T[] = [];
  let position = 0;
  for (const item of source) {
    if (items.length === limit) return { items, next: String(position) };
    if (position++ >= after) items.push(item);
  }
  return { items, next: null };
}

/** The first `limit` items, and where the next page begins if there is one. */
export async function takePage<T>(
  source: AsyncIterable<T>,
  limit: number,
  placeOf: (item: T) => string,
): Promise<{ items: T[]; next: string | null }> {
  const items: T[] = [];
  for await (const item of source) {
    const last = items.at(-1);
    if (last !== undefined && items.length === limit) return { items, next: placeOf(last) };
    items.push(item);
  }
  return { items, next: null };
}
