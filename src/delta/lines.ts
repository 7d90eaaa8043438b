import { equalHashes } from "../nix/hash.ts";
import type { PathInfo } from "../nix/path-info.ts";
import type { StorePath } from "../nix/store-path.ts";
import { namePart } from "../nix/store-path.ts";

const REVISION = /^g?(?=[a-f]*\d)[0-9a-f]{7,}$/;
const DATE = /^20\d{6}(?:\d{4}|\d{6})?$/;
/** Letters and digits that change places this often are some hash too, where `11pre690827` is not. */
const HASH = /^(?=.{10})[a-z]*(?:\d+[a-z]+){2}[0-9a-z]*$/;

function isVersionWord(word: string): boolean {
  return /^v?\d/.test(word) || REVISION.test(word);
}

/** `openssl-3.0.1-dev` is of the line `openssl-dev`. Dates and revisions count as versions too. */
export function lineOf(path: StorePath): string {
  const [name, ...rest] = namePart(path).split("-");
  return [name, ...rest.filter((word) => !isVersionWord(word))].join("-");
}

/** What orders the paths of a line. It ends before any revision, since those have no order. */
export function versionIn(path: StorePath): string {
  const words = namePart(path).split("-").slice(1).filter(isVersionWord);
  const parts = words.flatMap((word) => word.replace(/^v/, "").split(/[.+_]/));
  const end = parts.findIndex(
    (part) => (REVISION.test(part) || HASH.test(part)) && !DATE.test(part),
  );
  return parts.slice(0, end < 0 ? undefined : end).join(".");
}

/** As `builtins.compareVersions` does. */
export function compareVersions(a: string, b: string): number {
  const [ours = [], theirs = []] = [a, b].map((version) => version.match(/\d+|[^\d.-]+/g) ?? []);
  for (let at = 0; at < Math.max(ours.length, theirs.length); at++) {
    const order = compareComponents(ours[at] ?? "", theirs[at] ?? "");
    if (order !== 0) return Math.sign(order);
  }
  return 0;
}

function compareComponents(a: string, b: string): number {
  const kindOf = (component: string): number =>
    component === "pre" ? 0 : /\d/.test(component) ? 2 : 1;
  if (kindOf(a) !== kindOf(b)) return kindOf(a) - kindOf(b);
  return kindOf(a) === 2 ? Number(a) - Number(b) : Number(a > b) - Number(a < b);
}

/** A NAR of more than this many times another's size, or the reverse, is no version of it. */
const MAX_GROWTH = 8;

/**
 * The paths of a line as bases for one more, best first. Those that are equally good stay in their
 * order. The server and the client choose alike, so that what is made ahead is what is asked for.
 */
export function bestBases<T extends Pick<PathInfo, "path" | "narHash" | "narSize">>(
  target: Pick<PathInfo, "path" | "narHash" | "narSize">,
  candidates: readonly T[],
): T[] {
  const growth = ({ narSize }: T): number => Math.abs(Math.log2(narSize / target.narSize));
  const distance = (base: T): number => {
    if (equalHashes(base.narHash, target.narHash)) return -1;
    const isRenamed = namePart(base.path) !== namePart(target.path);
    // Sizes within a few percent say nothing.
    return Math.floor(16 * growth(base)) + (isRenamed ? 4 : 0);
  };
  return candidates
    .filter((base) => growth(base) <= Math.log2(MAX_GROWTH))
    .sort((a, b) => distance(a) - distance(b));
}
