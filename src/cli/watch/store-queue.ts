import { appendFileSync, lstatSync, mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { isStorePath, namePart, type StorePath } from "../../nix/store-path.ts";
import { PRIVATE_MODE, readIfPresent, replaceFile } from "../files.ts";
import { PROBE_NAME } from "./hook.ts";

/**
 * The names that have appeared in a store and are not dealt with yet. On disk, `queue/` has an
 * empty file for each, and `seen` lists the store as it was last seen. A name is queued before it
 * is noted as seen, so a kill at any moment can only repeat work.
 */
export class StoreQueue {
  readonly #store: string;
  readonly #queue: string;
  readonly #seenFile: string;
  #seen: Set<string>;

  /** At the first start, what the store already has is not queued. */
  constructor(folder: string, store: string) {
    this.#store = store;
    this.#queue = join(folder, "queue");
    this.#seenFile = join(folder, "seen");
    mkdirSync(this.#queue, { recursive: true, mode: 0o700 });
    const saved = readIfPresent(this.#seenFile)?.toString().split("\n");
    const names = new Set(saved ?? readdirSync(store));
    const seenAt = saved ? lstatSync(this.#seenFile).mtimeMs : Number.POSITIVE_INFINITY;
    // Nix may have collected a path, and built it again, while nothing was watching.
    const isReborn = (name: string): boolean =>
      (lstatSync(join(store, name), { throwIfNoEntry: false })?.birthtimeMs ?? 0) > seenAt;
    this.#seen = new Set(
      [...names].filter((name) => !names.has(`${name}.lock`) && !isReborn(name)),
    );
    // This also drops half a line that a kill may have left.
    this.#save();
  }

  scan(): void {
    const present = new Set<string>(readdirSync(this.#store).filter(mayBeOutput));
    const added = [...present].filter((name) => !this.#seen.has(name));
    for (const name of added) this.add(name);
    const hasShrunk = present.size - added.length < this.#seen.size;
    this.#seen = present;
    if (hasShrunk) this.#save();
    else if (added.length > 0) appendFileSync(this.#seenFile, `${added.join("\n")}\n`);
  }

  paths(): StorePath[] {
    return readdirSync(this.#queue).filter(isStorePath);
  }

  add(name: string): void {
    writeFileSync(join(this.#queue, name), "");
  }

  remove(path: StorePath): void {
    rmSync(join(this.#queue, path), { force: true });
  }

  /** Drops a name that has left the store, so that it is new should it come back. */
  dropIfGone(path: StorePath): boolean {
    if (lstatSync(join(this.#store, path), { throwIfNoEntry: false })) return false;
    if (this.#seen.delete(path)) this.#save();
    this.remove(path);
    return true;
  }

  #save(): void {
    const lines = Array.from(this.#seen, (name) => name && `${name}\n`);
    replaceFile(this.#seenFile, lines.join(""), PRIVATE_MODE);
  }
}

/** A package may be called `Cargo.lock`, so Nix's own locks are told apart later, as not valid. */
function mayBeOutput(name: string): boolean {
  return (
    isStorePath(name) && namePart(name) !== PROBE_NAME && !/\.drv(\.chroot|\.lock)?$/.test(name)
  );
}
