import type { PathInfo } from "./path-info.ts";
import type { StorePath } from "./store-path.ts";

/** Each path after those of its references that are in the list. */
export function referencesFirst<Info extends PathInfo>(infos: readonly Info[]): Info[] {
  const unvisited = new Map(infos.map((info) => [info.path, info]));
  const ordered: Info[] = [];
  // A chain of references may be deeper than the call stack.
  const stack: (StorePath | Info)[] = [...unvisited.keys()].reverse();
  for (let top = stack.pop(); top; top = stack.pop()) {
    if (typeof top !== "string") {
      ordered.push(top);
      continue;
    }
    const info = unvisited.get(top);
    unvisited.delete(top);
    if (info) stack.push(info, ...info.references);
  }
  return ordered;
}

/** The same, with paths that do not need each other side by side. */
export function leavesFirst<Info extends PathInfo>(
  infos: readonly Info[],
  order?: (a: Info, b: Info) => number,
): Info[] {
  const heights = new Map<StorePath, number>();
  const heightOf = (path: StorePath): number => heights.get(path) ?? 0;
  const ordered = referencesFirst(infos);
  for (const { path, references } of ordered) {
    heights.set(path, 1 + references.reduce((most, each) => Math.max(most, heightOf(each)), 0));
  }
  return ordered.sort((a, b) => heightOf(a.path) - heightOf(b.path) || (order?.(a, b) ?? 0));
}

/** Paths that travel together, references first. */
export type Group = readonly PathInfo[];

/** Each group comes after those that hold its references. `fits` says what may go together. */
export function inGroups(infos: readonly PathInfo[], fits: (group: Group) => boolean): Group[] {
  const groups: Group[] = [];
  let open: PathInfo[] = [];
  const close = (): void => {
    if (open.length > 0) groups.push(open);
    open = [];
  };
  for (const info of leavesFirst(infos)) {
    if (fits([info])) {
      if (!fits([...open, info])) close();
      open.push(info);
    } else {
      if (open.some(({ path }) => info.references.includes(path))) close();
      groups.push([info]);
    }
  }
  close();
  return groups;
}

/** `references` waits until the work on the earlier groups that this one needs has ended. */
export type GroupWork = (group: Group, references: () => Promise<unknown>) => Promise<void>;

/**
 * Works on `width` groups at once. A group starts after its references have, so waiting for them
 * cannot deadlock. Once one throws no other starts, and the error is rethrown when all have ended.
 */
export async function inDependencyOrder(
  groups: readonly Group[],
  width: number,
  work: GroupWork,
): Promise<void> {
  const queue = groups.values();
  const endings = new Map<StorePath, Promise<unknown>>();
  const errors: unknown[] = [];
  const worker = async (): Promise<void> => {
    for (const group of queue) {
      if (errors.length > 0) return;
      const needed = group.flatMap(({ references }) => references.map((path) => endings.get(path)));
      const ending = work(group, () => Promise.all(needed)).catch((error) => errors.push(error));
      for (const { path } of group) endings.set(path, ending);
      await ending;
    }
  };
  await Promise.all(Array.from({ length: width }, worker));
  if (errors.length > 0) throw errors[0];
}
