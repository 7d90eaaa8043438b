import { type Clock, SECOND } from "../codec/clock.ts";
import type { CacheName } from "../contract/values.ts";
import type { NarName } from "../nix/nar-name.ts";
import type { Piece } from "../store/nars/recipe.ts";

/** With the edge cache's four minutes, this keeps a deletion's delay under five. */
const LIFETIME = 45 * SECOND;

/** A few hundred bytes each. */
const MAX_RECIPES = 4000;

/**
 * A small path's record has its pieces, and Nix asks for the NAR right after the narinfo. An
 * isolate that remembers them in between saves one of the three reads that the path would cost.
 */
export class RecentRecipes {
  readonly #clock: Clock;
  /** Oldest first. */
  readonly #recipes = new Map<string, { pieces: readonly Piece[]; lapsesAt: number }>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  note(cache: CacheName, name: NarName, pieces: readonly Piece[]): void {
    this.take(cache, name);
    this.#recipes.set(`${cache}/${name}`, { pieces, lapsesAt: this.#clock.now() + LIFETIME });
    const [oldest = ""] = this.#recipes.keys();
    if (this.#recipes.size > MAX_RECIPES) this.#recipes.delete(oldest);
  }

  take(cache: CacheName, name: NarName): readonly Piece[] | undefined {
    const recipe = this.#recipes.get(`${cache}/${name}`);
    this.#recipes.delete(`${cache}/${name}`);
    return recipe && this.#clock.now() < recipe.lapsesAt ? recipe.pieces : undefined;
  }
}
