// Numbers as people read them.

const SIZE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB"];

export function formatCount(count: number): string {
  // Not toLocaleString, whose first call takes longer than most commands' own work.
  return Number.isInteger(count)
    ? String(count).replace(/\B(?=(\d{3})+$)/g, ",")
    : count.toLocaleString("en");
}

export function formatSize(bytes: number): string {
  // What would round to 1024.0 of one unit is 1.0 of the next.
  const power = SIZE_UNITS.findLastIndex(
    (_, at) => at === 0 || bytes >= 1023.95 * 1024 ** (at - 1),
  );
  return `${(bytes / 1024 ** power).toFixed(power && 1)} ${SIZE_UNITS[power]}`;
}

export function plural(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function sumOf<T>(items: Iterable<T>, amountOf: (item: T) => number): number {
  let sum = 0;
  for (const item of items) sum += amountOf(item);
  return sum;
}
