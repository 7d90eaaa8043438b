import { z } from "zod";
import type { Table } from "../../bucket/table.ts";
import { StorePathSchema, Time } from "../../contract/values.ts";
import { invalid, NarthexError, quote } from "../../errors.ts";
import type { StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";

export type PinName = string & { readonly brand: "PinName" };

const MAX_HISTORY = 50;

export function parsePinName(text: string): PinName {
  if (/^[A-Za-z0-9][\w.+-]{0,127}$/.test(text)) return text as PinName;
  throw invalid(`the pin name ${quote(text)} must be up to 128 letters, digits and . _ + -`);
}

/** A name that keeps something from collection. Only its present target is kept. */
export interface Pin<Target> {
  readonly target: Target;
  readonly pinnedAt: number;
  readonly expiresAt?: number | undefined;
  /** Earlier targets, newest first. */
  readonly history: readonly { readonly target: Target; readonly pinnedAt: number }[];
}

export type Pins<Target> = Table<Pin<Target>, PinName>;

export function pinSchema<Target>(target: z.ZodType<Target>): z.ZodType<Pin<Target>> {
  const moment = z.object({ target, pinnedAt: Time });
  return moment.extend({ expiresAt: Time.optional(), history: z.array(moment) });
}

export function isInForce({ expiresAt }: Pin<unknown>, now: number): boolean {
  return expiresAt === undefined || now < expiresAt;
}

/** Points a pin at a target. Returns the pin, and what it replaced. */
export async function movePin<Target>(
  pins: Pins<Target>,
  name: PinName,
  next: Omit<Pin<Target>, "history">,
  { mayShorten = true } = {},
): Promise<{ pin: Pin<Target>; previous: Pin<Target> | undefined }> {
  let pin: Pin<Target> = { ...next, history: [] };
  let previous: Pin<Target> | undefined;
  await pins.update(name, (current) => {
    previous = current;
    if (
      current &&
      !mayShorten &&
      next.expiresAt !== undefined &&
      isInForce(current, next.expiresAt)
    ) {
      throw new NarthexError(
        "forbidden",
        `making the pin ${quote(name)} expire sooner needs the permission to delete`,
      );
    }
    const earlier = current ? [{ target: current.target, pinnedAt: current.pinnedAt }] : [];
    pin = { ...next, history: [...earlier, ...(current?.history ?? [])].slice(0, MAX_HISTORY) };
    return pin;
  });
  return { pin, previous };
}

const PathPinSchema = pinSchema(StorePathSchema);

export function pathPins(cache: Cache): Pins<StorePath> {
  return cache.table("pins", PathPinSchema, { isExpendable: true });
}
