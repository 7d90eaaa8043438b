import { messageOf, NarthexError } from "../../errors.ts";
import { table } from "../output.ts";

export interface Outcome {
  readonly check: string;
  readonly ok: boolean;
  /** It could not be tried, or cannot be judged yet. That is no failure. */
  readonly skipped: boolean;
  readonly ms: number;
  /** What was seen, or a cause and its cure. */
  readonly detail: string;
}

/** Says what is well, or why there is nothing to judge, or throws what is not well. */
export type Look = () => Promise<string | { skipped: string }>;

export function problem(cause: string, cure: string): NarthexError {
  return new NarthexError("misconfigured", `${cause}; ${cure}`);
}

export function isTimeout(error: unknown): boolean {
  return error instanceof Error && error.name === "TimeoutError";
}

export class Report {
  readonly outcomes: Outcome[] = [];
  readonly #onStart: (check: string) => void;

  constructor(onStart: (check: string) => void = () => {}) {
    this.#onStart = onStart;
  }

  /** Says whether it passed. `cure` is for a failure that does not bring its own. */
  async check(check: string, cure: string, look: Look): Promise<boolean> {
    this.#onStart(check);
    const began = performance.now();
    const result = await look().then(
      (seen) =>
        typeof seen === "string"
          ? { ok: true, skipped: false, detail: seen }
          : { ok: true, skipped: true, detail: seen.skipped },
      (error) => {
        const message = isTimeout(error) ? "no answer came in time" : messageOf(error);
        const detail = message.includes("; ") ? message : `${message}; ${cure}`;
        return { ok: false, skipped: false, detail };
      },
    );
    this.outcomes.push({ check, ...result, ms: Math.round(performance.now() - began) });
    return result.ok;
  }
}

export function describeOutcomes(outcomes: readonly Outcome[]): string[] {
  return table(
    outcomes.map(({ check, ok, skipped, ms, detail }) => {
      if (ok && !skipped) return ["ok", check, `${ms} ms`, detail];
      return [ok ? "skipped" : "PROBLEM", check, "", detail];
    }),
  );
}
