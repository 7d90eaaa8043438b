import { MiB } from "../../codec/bytes.ts";
import { Column } from "../../codec/column.ts";
import { isHeld } from "../../contract/path-states.ts";
import { NarthexError } from "../../errors.ts";
import type { PathHash } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { type PathSummary, pathCatalog, referencesOf } from "../paths/catalog.ts";
import { INGESTION_MEMORY, INGESTION_PATIENCE } from "../store.ts";
import { SortedHashes } from "./sorted-hashes.ts";

/** A path takes 24 bytes, and a reference 3. */
const MAX_GRAPH_BYTES = 64 * MiB;

/** A graph of more paths than this has the isolate's memory for ingestion to itself. */
const SMALL_GRAPH = 100_000;

/** A path's number in one graph. */
export type PathNode = number;

/** One flag for each node. */
export type NodeSet = Uint8Array;

/** The paths that a cache held at the latest scan. It only plans: a removal looks for itself. */
export class PathGraph {
  readonly #hashes = new SortedHashes();
  /** Where each node's references end, and their low and high bits. */
  readonly #ends = new Column(Uint32Array);
  readonly #low = new Column(Uint16Array);
  readonly #high = new Column(Uint8Array);

  /** `visitor` is told the number of paths, and gives what hears of each. */
  static async load<T>(
    cache: Cache,
    use: (graph: PathGraph) => Promise<T>,
    visitor?: (size: number) => (node: PathNode, summary: PathSummary) => void,
  ): Promise<T> {
    const graph = new PathGraph();
    for await (const { hash, state } of pathCatalog(cache).recall()) {
      if (isHeld(state)) graph.#hashes.push(hash);
      graph.#checkSize();
    }
    const release = graph.size > SMALL_GRAPH ? await awaitMemory(cache) : undefined;
    try {
      await graph.#link(cache, visitor?.(graph.size));
      return await use(graph);
    } finally {
      release?.();
    }
  }

  get size(): number {
    return this.#hashes.length;
  }

  hashOf(node: PathNode): PathHash {
    return this.#hashes.at(node);
  }

  /** Leaves out those that the cache lacks. */
  nodesOf(hashes: Iterable<PathHash>): PathNode[] {
    const nodes: PathNode[] = [];
    for (const hash of hashes) {
      const node = this.#hashes.indexOf(hash);
      if (node !== undefined) nodes.push(node);
    }
    return nodes;
  }

  referencesOf(node: PathNode): PathNode[] {
    const references: PathNode[] = [];
    for (let at = node && this.#ends.at(node - 1); at < this.#ends.at(node); at++)
      references.push((this.#high.at(at) << 16) | this.#low.at(at));
    return references;
  }

  closureOf(roots: Iterable<PathNode>): NodeSet {
    const closure = new Uint8Array(this.size);
    const todo = [...roots];
    for (let node = todo.pop(); node !== undefined; node = todo.pop()) {
      if (closure[node]) continue;
      closure[node] = 1;
      for (const reference of this.referencesOf(node))
        if (!closure[reference]) todo.push(reference);
    }
    return closure;
  }

  /** Some nodes, and all that depend on them. */
  withReferrers(targets: Iterable<PathNode>): NodeSet {
    const found = new Uint8Array(this.size);
    for (const target of targets) found[target] = 1;
    const referencesFirst = [...this.referrersFirst(() => true)].reverse();
    // Only a cycle needs more than one pass, and one to see that it is over.
    for (let hasGrown = true; hasGrown; ) {
      hasGrown = false;
      for (const wave of referencesFirst) {
        for (const node of wave) {
          if (found[node] || !this.referencesOf(node).some((each) => found[each])) continue;
          found[node] = 1;
          hasGrown = true;
        }
      }
    }
    return found;
  }

  /** The members in waves, each before all that it refers to. */
  *referrersFirst(isMember: (node: PathNode) => boolean): Generator<Uint32Array> {
    const referrers = new Uint32Array(this.size);
    const order = new Uint32Array(this.size);
    let [start, end] = [0, 0];
    const count = (node: PathNode, change: number): void => {
      for (const reference of this.referencesOf(node)) {
        referrers[reference] = (referrers[reference] ?? 0) + change;
        if (referrers[reference] === 0 && isMember(reference)) order[end++] = reference;
      }
    };
    for (let node = 0; node < this.size; node++) if (isMember(node)) count(node, 1);
    for (let node = 0; node < this.size; node++)
      if (isMember(node) && !referrers[node]) order[end++] = node;
    while (start < end) {
      const wave = order.subarray(start, end);
      start = end;
      yield wave;
      for (const node of wave) count(node, -1);
    }
    // What is left is in a cycle or beneath one. No honest store has any.
    const isLeft = (node: PathNode): boolean => isMember(node) && (referrers[node] ?? 0) > 0;
    for (const node of this.#depthFirst(isLeft).reverse()) yield Uint32Array.of(node);
  }

  /** Each member after all that it refers to, except around a cycle. */
  #depthFirst(isMember: (node: PathNode) => boolean): PathNode[] {
    const [order, isEntered] = [[] as PathNode[], new Uint8Array(this.size)];
    for (let root = 0; root < this.size; root++) {
      // A complement stands for leaving its node.
      const todo = [root];
      for (let node = todo.pop(); node !== undefined; node = todo.pop()) {
        if (node < 0) order.push(~node);
        if (node < 0 || isEntered[node] || !isMember(node)) continue;
        isEntered[node] = 1;
        todo.push(~node, ...this.referencesOf(node));
      }
    }
    return order;
  }

  async #link(cache: Cache, visit?: (node: PathNode, summary: PathSummary) => void): Promise<void> {
    const endAllBefore = (node: PathNode): void => {
      while (this.#ends.length < node) this.#ends.push(this.#low.length);
    };
    for await (const summary of pathCatalog(cache).recall()) {
      const [node] = this.nodesOf([summary.hash]);
      if (node === undefined || !isHeld(summary.state)) continue;
      endAllBefore(node);
      for (const reference of this.nodesOf(await referencesOf(cache, summary))) {
        this.#low.push(reference & 0xffff);
        this.#high.push(reference >>> 16);
      }
      this.#checkSize();
      visit?.(node, summary);
    }
    endAllBefore(this.size);
  }

  #checkSize(): void {
    if (this.#hashes.bytes + 4 * this.size + 3 * this.#low.length <= MAX_GRAPH_BYTES) return;
    throw new NarthexError(
      "too-large",
      "the cache has more paths and references than fit in memory; spread them over several caches",
    );
  }
}

async function awaitMemory({ store }: Cache): Promise<() => void> {
  const release = await store.memory.ingestion.awaitTurn(INGESTION_MEMORY, 5 * INGESTION_PATIENCE);
  if (release) return release;
  throw new NarthexError("unavailable", "this isolate has no memory to spare; try again");
}
