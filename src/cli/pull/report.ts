import { formatSize, plural } from "../../codec/quantities.ts";
import type { Output } from "../output.ts";
import type { PullProgress } from "./install.ts";
import type { Pulled } from "./pull.ts";

const BAR_WIDTH = 24;
const REDRAW_INTERVAL = 100;

/** Shows a pull's progress on a terminal. */
export function progressBar(output: Output): (progress: PullProgress) => void {
  let drawnAt = 0;
  return ({ done, paths, doneNarBytes, narBytes, downloadedBytes }) => {
    if (Date.now() - drawnAt < REDRAW_INTERVAL) return;
    drawnAt = Date.now();
    const bar = "#"
      .repeat(Math.floor((BAR_WIDTH * doneNarBytes) / narBytes))
      .padEnd(BAR_WIDTH, "-");
    output.progress(
      `[${bar}] ${done}/${paths} paths, ${formatSize(doneNarBytes)} of ${formatSize(narBytes)}, ` +
        `${formatSize(downloadedBytes)} downloaded`,
    );
  };
}

export function summaryOf({ paths, downloadedBytes, fileBytes }: Pulled, seconds: number): string {
  if (paths.length === 0) return "Nothing to pull";
  const [downloaded, plain] = [formatSize(downloadedBytes), formatSize(fileBytes)];
  const saving = downloadedBytes < fileBytes && downloaded !== plain ? ` in place of ${plain}` : "";
  return `${plural(paths.length, "path")}, ${downloaded}${saving}, ${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
}
