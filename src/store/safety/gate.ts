import { z } from "zod";
import type { Bucket } from "../../bucket/bucket.ts";
import { Table } from "../../bucket/table.ts";
import { type Clock, SECOND } from "../../codec/clock.ts";
import { Time } from "../../contract/values.ts";
import { NarthexError } from "../../errors.ts";
import { INVOCATION_LIMIT } from "../jobs/limits.ts";
import type { Store } from "../store.ts";

const MAX_WAIT = 20 * SECOND;

const GateSchema = z.object({
  epoch: z.number().int(),
  closed: z.boolean(),
  /** The invocation that closed it has ended by then, and so it counts as open. */
  until: Time.optional(),
});

export type GateState = z.infer<typeof GateSchema>;

const NEVER_CLOSED: GateState = { epoch: 0, closed: false };

/**
 * Stands in for the conditional delete that buckets lack. The collector deletes castore objects
 * only while the gate is closed, and each closing begins an epoch. So what a writer stored or
 * found between two readings of one open epoch was there for the next collection to mark.
 */
export class Gate {
  readonly #table: Table<GateState, "gate">;
  readonly #clock: Clock;

  constructor(bucket: Bucket, clock: Clock) {
    this.#table = new Table(bucket, "gc/", GateSchema, { isExpendable: true });
    this.#clock = clock;
  }

  async read(): Promise<GateState> {
    const gate = (await this.#table.get("gate")) ?? NEVER_CLOSED;
    return gate.until !== undefined && gate.until <= this.#clock.now()
      ? { ...gate, closed: false }
      : gate;
  }

  async stayedOpenSince(before: GateState): Promise<boolean> {
    const now = await this.read();
    return !before.closed && !now.closed && now.epoch === before.epoch;
  }

  /** For requests, which can afford to sit out a short sweep. */
  async waitUntilOpen(): Promise<void> {
    for (let waited = 0; (await this.read()).closed; waited += SECOND / 2) {
      if (waited >= MAX_WAIT) {
        throw new NarthexError("unavailable", "a collection is sweeping; try again shortly");
      }
      await this.#clock.sleep(SECOND / 2);
    }
  }

  async close(): Promise<void> {
    await this.#table.update("gate", ({ epoch } = NEVER_CLOSED) => ({
      epoch: epoch + 1,
      closed: true,
      until: this.#clock.now() + INVOCATION_LIMIT,
    }));
  }

  async open(): Promise<void> {
    await this.#table.update("gate", (gate) =>
      gate?.closed ? { epoch: gate.epoch, closed: false } : undefined,
    );
  }
}

export function gateOf({ bucket, clock }: Store): Gate {
  return new Gate(bucket, clock);
}
