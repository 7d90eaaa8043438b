import type { FC } from "hono/jsx";
import { formatCount, formatSize } from "../codec/quantities.ts";
import { day } from "./format.ts";

export interface Sample {
  readonly at: string;
  readonly paths: number;
  readonly narBytes: number;
  readonly contentBytes: number;
}

const SERIES = [
  { field: "narBytes", label: "NAR size", style: "nar" },
  { field: "contentBytes", label: "Stored", style: "stored" },
] as const;

const GRID_LINES = [4, 3, 2, 1, 0];
const STEPS = [1, 2, 3, 5, 8, 10, 15, 25, 50, 75, 100, 150, 200, 256, 384, 512, 768, 1024];

/** The least round distance between grid lines that lets the top one clear `peak`. */
function gridStep(peak: number): number {
  const least = Math.max(peak / (GRID_LINES.length - 1), 1);
  const unit = 1024 ** Math.floor(Math.log2(least) / 10);
  return unit * (STEPS.find((step) => step * unit >= least) ?? 1024);
}

export const Legend: FC = () => (
  <>
    {SERIES.map(({ label, style }) => (
      <span class={`key ${style}`}>{label}</span>
    ))}
  </>
);

/** The drawing stretches to any width, so its labels are HTML and keep their size on a phone. */
export const Chart: FC<{ samples: readonly Sample[] }> = ({ samples }) => {
  const times = samples.map(({ at }) => Date.parse(at));
  const [start, end] = [Math.min(...times), Math.max(...times)];
  const step = gridStep(Math.max(...samples.flatMap((each) => [each.narBytes, each.contentBytes])));
  const y = (bytes: number): string => (100 - (25 * bytes) / step).toFixed(2);
  // A single sample is drawn as a level.
  const xs = ({ at }: Sample): number[] =>
    end === start ? [0, 100] : [(100 * (Date.parse(at) - start)) / (end - start)];
  return (
    <>
      <div class="chart">
        <div class="y-axis" aria-hidden="true">
          {GRID_LINES.map((line) => (
            <span>{formatSize(line * step).replace(".0", "")}</span>
          ))}
        </div>
        <svg
          viewBox="0 0 100 100"
          preserveAspectRatio="none"
          role="img"
          aria-label="NAR size and stored size by day; the table below has the figures"
        >
          <path class="grid" d={GRID_LINES.map((line) => `M0 ${y(line * step)}H100`).join("")} />
          {SERIES.map(({ field, style }) => {
            const points = samples
              .flatMap((sample) => xs(sample).map((x) => `${x.toFixed(2)},${y(sample[field])}`))
              .join(" ");
            return (
              <g class={style}>
                <polygon points={`0,100 ${points} 100,100`} />
                <polyline points={points} />
              </g>
            );
          })}
        </svg>
        <div class="x-axis" aria-hidden="true">
          {[...new Set([start, (start + end) / 2, end].map(day))].map((label) => (
            <span>{label}</span>
          ))}
        </div>
      </div>
      <details class="more">
        <summary>Show as a table</summary>
        <table>
          <thead>
            <tr>
              <th>Day</th>
              <th class="number">Paths</th>
              <th class="number">NAR size</th>
              <th class="number">Stored</th>
            </tr>
          </thead>
          <tbody>
            {samples.toReversed().map(({ at, paths, narBytes, contentBytes }) => (
              <tr>
                <td>{day(Date.parse(at))}</td>
                <td class="number">{formatCount(paths)}</td>
                <td class="number">{formatSize(narBytes)}</td>
                <td class="number">{formatSize(contentBytes)}</td>
              </tr>
            ))}
          </tbody>
        </table>
      </details>
    </>
  );
};
