import { GiB, KiB, MiB } from "../codec/bytes.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../codec/clock.ts";
import { Seconds } from "../contract/fields.ts";
import { invalid, quote } from "../errors.ts";

const DURATIONS = { s: SECOND, m: MINUTE, h: HOUR, d: DAY, w: 7 * DAY, y: 365 * DAY };

const SIZES = {
  B: 1,
  kB: 1e3,
  KB: 1e3,
  MB: 1e6,
  GB: 1e9,
  TB: 1e12,
  KiB,
  MiB,
  GiB,
  TiB: 1024 * GiB,
};

function parseQuantity(text: string, units: Record<string, number>, example: string): number {
  const [, amount, unit = ""] = /^(\d{1,12}(?:\.\d+)?) ?([A-Za-z]+)$/.exec(text.trim()) ?? [];
  const factor = Object.hasOwn(units, unit) ? units[unit] : undefined;
  if (amount && factor) return Math.round(Number(amount) * factor);
  const names = Object.keys(units).join(", ");
  throw invalid(`${quote(text)} must be a number and a unit (${names}), such as "${example}"`);
}

/** In milliseconds. */
export function parseDuration(text: string): number {
  return parseQuantity(text, DURATIONS, "30d");
}

export function parseSize(text: string): number {
  return parseQuantity(text, SIZES, "50GB");
}

/** In seconds, as the API takes it. */
export function lifetimeOf(text: string): number {
  const seconds = text.trim() === "0" ? 0 : parseDuration(text) / SECOND;
  if (seconds < 1) throw invalid(`a lifetime of ${quote(text)} is over at once, and not endless`);
  if (!Seconds.safeParse(seconds).success) throw invalid("a lifetime is 100 years at most");
  return seconds;
}

/** A date, or a duration before `now`. */
export function parseTimeAgo(text: string, now: number): number {
  const isDate = /^\d{4}-\d\d-\d\d/.test(text);
  const time = isDate ? Date.parse(text) : now - (text === "0" ? 0 : parseDuration(text));
  if (Number.isNaN(time)) throw invalid("give a date such as 2030-01-31, or a duration such as 7d");
  return Math.max(time, 0);
}
