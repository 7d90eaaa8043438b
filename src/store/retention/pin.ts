import { z } from "zod";
import type { Table } from "../../bucket/table.ts";
import type { Author } from "../../contract/audit.ts";
import { AuthorSchema } from "../../contract/audit.ts";
import { KeepSchema } from "../../contract/retention.ts";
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

interface Moment<Target> {
  readonly target: Target;
  readonly pinnedAt: number;
  readonly pinnedBy?: Author | undefined;
  /** Whether a rollback has gone back beyond it. It is then neither kept, nor gone back to. */
  readonly isUndone?: boolean | undefined;
}

/** A name that keeps something from collection. */
export interface Pin<Target> extends Moment<Target> {
  readonly expiresAt?: number | undefined;
  /** How many of its last distinct targets it keeps, if not just one. Only pins of paths have it. */
  readonly keep?: number | undefined;
  /** Earlier targets that it would keep, but that had gone when it was last moved. */
  readonly gone?: readonly Target[] | undefined;
  /** Whether moving it needs the permission to release. */
  readonly isProtected?: boolean | undefined;
  /** Earlier targets, newest first. */
  readonly history: readonly Moment<Target>[];
}

export type Pins<Target> = Table<Pin<Target>, PinName>;

export function pinSchema<Target>(target: z.ZodType<Target>): z.ZodType<Pin<Target>> {
  const moment = z.object({
    target,
    pinnedAt: Time,
    pinnedBy: AuthorSchema.optional(),
    isUndone: z.boolean().optional(),
  });
  return moment.extend({
    expiresAt: Time.optional(),
    keep: KeepSchema.optional(),
    gone: z.array(target).readonly().optional(),
    isProtected: z.boolean().optional(),
    history: z.array(moment),
  });
}

export function isInForce({ expiresAt }: Pin<unknown>, now: number): boolean {
  return expiresAt === undefined || now < expiresAt;
}

/** The present target, and then the earlier ones that the pin still keeps. */
export function keptTargets<Target>({ target, history, keep = 1 }: Pin<Target>): Target[] {
  const earlier = history.flatMap((each) => (each.isUndone ? [] : [each.target]));
  return [...new Set([target, ...earlier])].slice(0, keep);
}

/** Where a rollback leads. */
export function targetBefore<Target>(pin: Pin<Target>): Target | undefined {
  return keptTargets({ ...pin, keep: 2 })[1];
}

/** Those that it protects. One that had gone is not among them, even if it is pushed again. */
export function presentTargets<Target>(pin: Pin<Target>): Target[] {
  return keptTargets(pin).filter((target) => !pin.gone?.includes(target));
}

export interface Move<Target> {
  /** Whether the pin may come to expire sooner, or to keep fewer targets. */
  readonly mayShorten?: boolean;
  readonly mayRelease?: boolean;
  /** Whether it undoes the moves since the pin was last at this target. */
  readonly isRollback?: boolean;
  /** Throws if the pin must not be moved from where it is. */
  readonly check?: (current: Pin<Target> | undefined) => void;
}

/** Points a pin at a target. Returns the pin, and what it replaced. */
export async function movePin<Target>(
  pins: Pins<Target>,
  name: PinName,
  next: Omit<Pin<Target>, "history">,
  { mayShorten = true, mayRelease = true, isRollback = false, check }: Move<Target> = {},
): Promise<{ pin: Pin<Target>; previous: Pin<Target> | undefined }> {
  let pin: Pin<Target> = { ...next, history: [] };
  let previous: Pin<Target> | undefined;
  await pins.update(name, (current) => {
    previous = current;
    if (!mayRelease && (current?.isProtected || next.isProtected))
      throw needsRelease(name, current);
    check?.(current);
    if (current && !mayShorten && !isRollback) refuseToWeaken(name, current, next);
    const moments = current ? momentsOf(current) : [];
    const reached = moments.findIndex(
      ({ target, isUndone }) => target === next.target && !isUndone,
    );
    pin = withShortHistory({
      ...next,
      keep: next.keep ?? current?.keep,
      isProtected: (next.isProtected ?? current?.isProtected) || undefined,
      expiresAt: isRollback ? current?.expiresAt : next.expiresAt,
      history: moments.map((each, index) =>
        isRollback && index < reached ? { ...each, isUndone: true } : each,
      ),
    });
    return pin;
  });
  return { pin, previous };
}

/** Its present target, and then its history. */
export function momentsOf<Target>({
  target,
  pinnedAt,
  pinnedBy,
  history,
}: Pin<Target>): Moment<Target>[] {
  return [{ target, pinnedAt, pinnedBy }, ...history];
}

export function needsRelease(name: PinName, current: Pin<unknown> | undefined): NarthexError {
  const problem = current?.isProtected
    ? `the pin ${quote(name)} is protected, and changing it`
    : "protecting a pin";
  return new NarthexError("forbidden", `${problem} needs the permission release on its cache`);
}

function refuseToWeaken(
  name: PinName,
  current: Pin<unknown>,
  { pinnedAt, expiresAt, keep }: Omit<Pin<unknown>, "history">,
): void {
  const refusal = (change: string): NarthexError =>
    new NarthexError(
      "forbidden",
      `making the pin ${quote(name)} ${change} needs the permission to delete`,
    );
  if (expiresAt !== undefined && isInForce(current, expiresAt)) throw refusal("expire sooner");
  if (keep !== undefined && keep < (current.keep ?? 1) && isInForce(current, pinnedAt))
    throw refusal("keep fewer targets");
}

/** Pinning one path over and over must not push the kept targets out of the history. */
function withShortHistory<Target>(pin: Pin<Target>): Pin<Target> {
  const unlisted = new Set(keptTargets(pin).slice(1));
  const history = pin.history.filter(
    ({ target, isUndone }, index) => (!isUndone && unlisted.delete(target)) || index < MAX_HISTORY,
  );
  return { ...pin, history };
}

export function isSameMove<Target>(current: Pin<Target> | undefined, pin: Pin<Target>): boolean {
  return current?.target === pin.target && current.pinnedAt === pin.pinnedAt;
}

const PathPinSchema = pinSchema(StorePathSchema);

export function pathPins(cache: Cache): Pins<StorePath> {
  return cache.table("pins", PathPinSchema, { isExpendable: true });
}
