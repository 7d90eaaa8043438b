import { DAY, dateOf, HOUR, MINUTE } from "../codec/clock.ts";
import { timestamp } from "../contract/fields.ts";

const RELATIVE = new Intl.RelativeTimeFormat("en");

/** Relative while that is easier to read than a date. */
export function when(time: number, now: number): string {
  const distance = Math.abs(time - now);
  if (distance >= 30 * DAY) return dateOf(time);
  const units = [
    ["day", DAY],
    ["hour", HOUR],
    ["minute", MINUTE],
  ] as const;
  const [unit, length] = units.find(([, each]) => distance >= each) ?? [];
  return unit ? RELATIVE.format(Math.trunc((time - now) / length), unit) : "just now";
}

/** An error's message, which is written to follow a colon, as a sentence of its own. */
export function sentence(message: string): string {
  const opening = message.replace(
    /^[a-z]+(?= )/,
    (word) => word.charAt(0).toUpperCase() + word.slice(1),
  );
  return /[.?!]$/.test(opening) ? opening : `${opening}.`;
}

/** A small cache costs fractions of a cent. */
export function dollars(amount: number): string {
  if (amount > 0 && amount < 0.0005) return "< $0.001";
  const digits = amount < 10 ? 3 : 2;
  return `$${amount.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits })}`;
}

/** Only all of it is 100%, and only none of it 0%. */
export function percentOf(part: number, whole: number): number {
  const rounded = Math.round((100 * part) / whole);
  return part > 0 && part < whole ? Math.min(Math.max(rounded, 1), 99) : rounded;
}

/** For a deadline, which "in 23 hours" would blur. */
export function minuteOf(time: number): string {
  return `${timestamp(time).slice(0, 16).replace("T", " ")} UTC`;
}

export function undoableUntil(time: number): string {
  return `This can be undone until ${minuteOf(time)}, unless someone starts a collection first.`;
}
