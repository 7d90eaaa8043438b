/** How many calls a Worker may have waiting at once. More would only queue. */
export const CALLS_IN_FLIGHT = 6;

export interface AheadOptions<In, Out> {
  /** The total weight that may be started and not yet consumed. One item is always allowed. */
  readonly budget?: number;
  readonly weigh?: (item: In) => number;
  /** Releases a result that the consumer will never see. */
  readonly discard?: (result: Out) => unknown;
}

/**
 * Maps in order, working ahead of the consumer. It ends only when all that it started has
 * settled, so no write outlives the loop that asked for it.
 */
export async function* mapAhead<In, Out>(
  items: Iterable<In> | AsyncIterable<In>,
  work: (item: In) => Promise<Out>,
  { budget = CALLS_IN_FLIGHT, weigh = () => 1, discard }: AheadOptions<In, Out> = {},
): AsyncGenerator<Out> {
  const started: { result: Promise<Out>; weight: number }[] = [];
  let load = 0;
  async function* makeRoom(room: number): AsyncGenerator<Out> {
    while (load + room > budget) {
      const oldest = started.shift();
      if (!oldest) return;
      load -= oldest.weight;
      yield await oldest.result;
    }
  }
  try {
    for await (const item of items) {
      const weight = weigh(item);
      yield* makeRoom(weight);
      const result = work(item);
      // Its failure is reported in its turn.
      result.catch(() => {});
      started.push({ result, weight });
      load += weight;
    }
    yield* makeRoom(Number.POSITIVE_INFINITY);
  } finally {
    await Promise.allSettled(started.map(({ result }) => result.then(discard)));
  }
}

export async function mapConcurrently<In, Out>(
  items: Iterable<In> | AsyncIterable<In>,
  work: (item: In) => Promise<Out>,
  width: number = CALLS_IN_FLIGHT,
): Promise<Out[]> {
  return toArray(mapAhead(items, work, { budget: width }));
}

export async function toArray<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

export async function* inBatches<T>(
  items: Iterable<T> | AsyncIterable<T>,
  size: number,
): AsyncGenerator<T[]> {
  let batch: T[] = [];
  for await (const item of items) {
    if (batch.push(item) < size) continue;
    yield batch;
    batch = [];
  }
  if (batch.length > 0) yield batch;
}

/** Like `Promise.all`, but a failure waits for the others, so that no write outlives its caller. */
export async function together<T extends unknown[]>(
  ...work: { [K in keyof T]: Promise<T[K]> }
): Promise<T> {
  await Promise.allSettled(work);
  return Promise.all(work) as Promise<T>;
}
