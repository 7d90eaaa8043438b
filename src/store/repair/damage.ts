import type { ByteStream } from "../../codec/streams.ts";
import { isServed } from "../../contract/path-states.ts";
import { hasCode, messageOf } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import type { Recipe } from "../nars/recipe.ts";
import { scanPaths } from "../paths/catalog.ts";
import type { PathRecord } from "../paths/record.ts";
import { updateReports } from "../status/reports.ts";

// What is damaged answers as missing, the path and its NAR alike. Nix then uploads both again,
// and ingestion replaces whatever is corrupt.

export interface NamedRecipe {
  readonly name: NarName;
  readonly recipe: Pick<Recipe, "pieces" | "writtenFor" | "writtenAt">;
}

/** Passes on a stream read from a recipe, and records any damage that it meets. */
export async function* watchForDamage(
  cache: Cache,
  named: NamedRecipe,
  source: ByteStream,
): ByteStream {
  try {
    yield* source;
  } catch (error) {
    if (hasCode(error, "damaged")) {
      await markRecipeDamaged(cache, named, error.message).catch((failure) =>
        cache.store.log("damage-unrecorded", { recipe: named.name, error: messageOf(failure) }),
      );
    }
    throw error;
  }
}

export async function markRecipeDamaged(
  cache: Cache,
  { name, recipe }: NamedRecipe,
  reason: string,
): Promise<void> {
  const stored = await cache.nars.update(name, (entry) =>
    // A recipe written since has been healed.
    entry?.kind === "recipe" && entry.writtenAt === recipe.writtenAt && !entry.damaged
      ? { ...entry, damaged: true }
      : undefined,
  );
  if (stored?.value.kind !== "recipe" || !stored.value.damaged) return;
  await cache.store.listener?.narChanged(cache.name, name);
  await markPathDamaged(cache, recipe.writtenFor, reason, usesRecipe(name));
  await cache.store.enqueue([{ type: "spread-damage", cache: cache.name, recipe: name }]);
}

/** Finds the other paths that have the same content as a damaged one. */
export async function spreadDamage(cache: Cache, name: NarName): Promise<void> {
  for await (const { hash, recipe } of scanPaths(cache)) {
    if (recipe !== name) continue;
    const entry = await cache.nars.get(name);
    if (entry?.kind === "recipe" && !entry.damaged) return;
    await markPathDamaged(cache, hash, `its NAR ${name} is damaged`, usesRecipe(name));
  }
}

export async function markPathDamaged(
  cache: Cache,
  hash: PathHash,
  reason: string,
  applies: (record: PathRecord) => boolean,
): Promise<void> {
  const status = { state: "damaged", reason, since: cache.store.clock.now() } as const;
  const damaged = await cache.changePath(hash, (record) =>
    isServed(record.status.state) && applies(record) ? { ...record, status } : undefined,
  );
  if (!damaged) return;
  cache.store.log("damaged", { cache: cache.name, path: damaged.info.path, reason });
  await updateReports(cache, hash, damaged);
}

function usesRecipe(name: NarName): (record: PathRecord) => boolean {
  return ({ status }) => status.state === "ingested" && status.recipe === name;
}
