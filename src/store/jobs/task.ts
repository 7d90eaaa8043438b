import { z } from "zod";
import { Table } from "../../bucket/table.ts";
import { GiB, randomId } from "../../codec/bytes.ts";
import { MINUTE } from "../../codec/clock.ts";
import { Count, Time } from "../../contract/values.ts";
import { hasCode, messageOf, NarthexError } from "../../errors.ts";
import type { TaskName } from "../documents/job.ts";
import type { Store } from "../store.ts";
import { INVOCATION_LIMIT } from "./limits.ts";

/** How much one invocation does before it hands over. A step may overshoot by a batch. */
export interface Budget {
  readonly calls: number;
  readonly milliseconds: number;
  /** Of NARs that are encoded or checked. */
  readonly bytes: number;
}

export const DEFAULT_BUDGET: Budget = { calls: 5000, milliseconds: 3 * MINUTE, bytes: GiB };

/** Tells whether what the invocation does from now on has used up a budget. */
export function spending(store: Store, budget: Budget): () => boolean {
  const [calls, bytes, started] = [store.calls, store.bytesWorked, store.clock.now()];
  return () =>
    store.calls - calls >= budget.calls ||
    store.bytesWorked - bytes >= budget.bytes ||
    store.clock.now() - started >= budget.milliseconds;
}

const MAX_FAILURES = 5;
const RETRY_SECONDS = 5;

/** Work too long for one invocation. Its state is saved after every step. */
export interface TaskDefinition<State> {
  readonly name: TaskName;
  readonly schema: z.ZodType<State>;
  /**
   * Advances until its state must be saved, or `isSpent` says stop. With `isRetry`, an earlier try
   * from this state may have done some of the work.
   */
  step(store: Store, state: State, isSpent: () => boolean, isRetry: boolean): Promise<State>;
  /** The state from which to wind down after a failure that trying again will not mend. */
  giveUp(state: State, reason: string): State;
  isDone(state: State): boolean;
  /** Whether a run only reports, and so does not stand for a real one. */
  isRehearsal?(state: State): boolean;
}

export interface TaskRecord<State> {
  readonly current?: State | undefined;
  /** Asked for while another run was going. */
  readonly next?: State | undefined;
  readonly last?: State | undefined;
  /** The last real run, if `last` is a rehearsal. */
  readonly lastReal?: State | undefined;
  /** The invocation at work, which nobody replaces before Cloudflare must have ended it. */
  readonly holder?: { readonly id: string; readonly until: number } | undefined;
  /** Invocations that have failed or died since the last step that succeeded. */
  readonly failures: number;
}

export class Task<State> {
  readonly #store: Store;
  readonly #definition: TaskDefinition<State>;
  readonly #table: Table<TaskRecord<State>, TaskName>;

  constructor(store: Store, definition: TaskDefinition<State>) {
    const state = definition.schema.optional();
    const holder = z.object({ id: z.string(), until: Time }).optional();
    const schema = z.object({
      current: state,
      next: state,
      last: state,
      lastReal: state,
      holder,
      failures: Count,
    });
    this.#store = store;
    this.#definition = definition;
    this.#table = new Table(store.bucket, "tasks/", schema, { isExpendable: true });
  }

  async read(): Promise<TaskRecord<State>> {
    return (await this.#table.get(this.#definition.name)) ?? { failures: 0 };
  }

  lastRealOf({ last, lastReal }: TaskRecord<State>): State | undefined {
    return last && this.#isRehearsal(last) ? lastReal : last;
  }

  /** Starts a run, or lines it up behind the one that is going. */
  async start(state: State): Promise<void> {
    const { name } = this.#definition;
    await this.#table.update(name, (record = { failures: 0 }) => {
      if (record.next)
        throw new NarthexError("conflict", `a ${name} run is going, and another waits`);
      return record.current ? { ...record, next: state } : { ...record, current: state };
    });
    await this.#wake();
  }

  /** For the cron: makes up for a lost message or a dead holder. */
  async nudge(): Promise<TaskRecord<State>> {
    const record = await this.read();
    if (this.#isUnattended(record)) await this.#wake();
    return record;
  }

  /** Does one invocation's share, unless another invocation is at it. */
  async advance(budget: Budget = DEFAULT_BUDGET): Promise<void> {
    const store = this.#store;
    const isSpent = spending(store, budget);
    const holder = { id: randomId(), until: store.clock.now() + INVOCATION_LIMIT };

    let record = await this.#change((found) =>
      this.#isUnattended(found)
        ? { ...found, holder, failures: found.failures + (found.holder ? 1 : 0) }
        : undefined,
    );
    while (record?.holder?.id === holder.id && record.current) {
      const { current, failures } = await this.#step(record.current, record.failures, isSpent);
      const isDone = this.#definition.isDone(current);
      const stays = !isDone && failures === 0 && !isSpent();
      record = await this.#change((found) => {
        if (found.holder?.id !== holder.id) return undefined;
        const progress = isDone
          ? {
              last: current,
              lastReal: this.#isRehearsal(current) ? this.lastRealOf(found) : undefined,
              current: found.next,
              next: undefined,
            }
          : { current };
        return { ...found, ...progress, failures, holder: stays ? holder : undefined };
      });
      if (!stays && record?.current) await this.#wake(failures * RETRY_SECONDS);
    }
  }

  async #step(
    state: State,
    failures: number,
    isSpent: () => boolean,
  ): Promise<{ current: State; failures: number }> {
    const definition = this.#definition;
    if (failures >= MAX_FAILURES) {
      return { current: definition.giveUp(state, "it was cut short again and again"), failures: 0 };
    }
    try {
      return {
        current: await definition.step(this.#store, state, isSpent, failures > 0),
        failures: 0,
      };
    } catch (error) {
      this.#store.log("task-failed", { task: definition.name, error: messageOf(error) });
      const mayPass = hasCode(error, "unavailable") && failures + 1 < MAX_FAILURES;
      return mayPass
        ? { current: state, failures: failures + 1 }
        : { current: definition.giveUp(state, messageOf(error)), failures: 1 };
    }
  }

  #isRehearsal(state: State): boolean {
    return this.#definition.isRehearsal?.(state) ?? false;
  }

  #isUnattended({ current, holder }: TaskRecord<State>): boolean {
    return current !== undefined && (!holder || holder.until <= this.#store.clock.now());
  }

  async #change(
    change: (record: TaskRecord<State>) => TaskRecord<State> | undefined,
  ): Promise<TaskRecord<State> | undefined> {
    const stored = await this.#table.update(
      this.#definition.name,
      (found) => found && change(found),
    );
    return stored?.value;
  }

  #wake(delaySeconds?: number): Promise<void> {
    return this.#store.enqueue([{ type: "task", name: this.#definition.name }], delaySeconds);
  }
}
