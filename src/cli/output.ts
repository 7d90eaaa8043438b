import { once } from "node:events";
import { stripVTControlCharacters } from "node:util";

/** Text that cannot move the cursor, retitle the window or reverse itself. Lines and tabs stay. */
export function printable(text: string): string {
  return stripVTControlCharacters(text).replace(/[^\P{Cc}\n\t]|[\u202a-\u202e\u2066-\u2069]/gu, "");
}

/** Rows as lines, with their columns aligned. */
export function table(rows: readonly (readonly string[])[]): string[] {
  const cells = rows.map((row) => row.map((cell) => printable(cell).replace(/[\n\t]/g, " ")));
  const widths: number[] = [];
  for (const row of cells) {
    for (const [column, { length }] of row.entries()) {
      widths[column] = Math.max(widths[column] ?? 0, length);
    }
  }
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join("  ")
      .trimEnd(),
  );
}

/** Results go to standard output, and everything else to standard error. */
export class Output {
  readonly #wantsJson: () => boolean;
  #showsProgress = false;

  constructor(wantsJson: () => boolean) {
    this.#wantsJson = wantsJson;
  }

  get isJson(): boolean {
    return this.#wantsJson();
  }

  /** Whether to tell what is going on. A program that reads --json expects only trouble there. */
  get isChatty(): boolean {
    return !this.isJson || process.stderr.isTTY;
  }

  /** A command's result: `value` under --json, and otherwise its text. */
  result<T>(value: T, text: (value: T) => string | readonly string[]): void {
    this.progress("");
    const lines = this.isJson ? [toJson(value)] : [text(value)].flat();
    process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(""));
  }

  /** Bytes exactly as they are, at the reader's pace. */
  async bytes(source: AsyncIterable<Uint8Array>): Promise<void> {
    for await (const piece of source) {
      if (!process.stdout.write(piece)) await once(process.stdout, "drain");
    }
  }

  note(text: string): void {
    this.progress("");
    process.stderr.write(`${printable(text)}\n`);
  }

  warn(text: string): void {
    this.note(`narthex: warning: ${text}`);
  }

  /** One line that replaces the one before, on a terminal only. */
  progress(text: string): void {
    const { isTTY, columns } = process.stderr;
    if (!isTTY || process.env.TERM === "dumb" || !(text || this.#showsProgress)) return;
    this.#showsProgress = text !== "";
    process.stderr.write(`\r\x1b[K${printable(text).slice(0, (columns || 80) - 1)}`);
  }
}

/** Escapes what `printable` would drop, so that JSON loses nothing. */
function toJson(value: unknown): string {
  return JSON.stringify(value).replace(
    /[\u007f-\u009f\u202a-\u202e\u2066-\u2069]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
