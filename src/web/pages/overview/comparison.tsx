import type { FC } from "hono/jsx";
import { formatSize, sumOf } from "../../../codec/quantities.ts";
import { USAGE_DAYS } from "../../../contract/usage.ts";
import type { Contents } from "../../../store/status/contents.ts";
import type { Charge } from "../../bill.ts";
import { dollars, percentOf } from "../../format.ts";
import { Card } from "../../parts.tsx";

/** Says it whichever way it falls. */
export function againstPlain(ours: number, plain: number): string {
  const percent = plain > 0 ? percentOf(Math.abs(ours - plain), plain) : 0;
  if (Math.abs(ours - plain) <= plain / 200) return "the same as a plain cache";
  return `${percent}% ${ours < plain ? "less" : "more"} than a plain cache`;
}

const Row: FC<{ label: string; ours: string; plain: string; isTotal?: boolean }> = (props) => (
  <tr class={props.isTotal ? "total" : undefined}>
    <td>{props.label}</td>
    <td class="number">{props.ours}</td>
    <td class="number">{props.plain}</td>
  </tr>
);

export const Comparison: FC<{ contents: Contents; bill: readonly Charge[] }> = ({
  contents,
  bill,
}) => {
  const ours = sumOf(bill, ({ narthex }) => narthex);
  const plain = sumOf(bill, (charge) => charge.plain);
  return (
    <Card title="Against a plain cache" aside="Estimated">
      <table>
        <thead>
          <tr>
            <td />
            <th class="number">Narthex</th>
            <th class="number">Plain</th>
          </tr>
        </thead>
        <tbody>
          <Row
            label="Bytes stored"
            ours={formatSize(contents.storedBytes)}
            plain={formatSize(contents.plainBytes)}
            isTotal
          />
          {bill.map((charge) => (
            <Row
              label={charge.item}
              ours={dollars(charge.narthex)}
              plain={charge.plain > 0 ? dollars(charge.plain) : "–"}
            />
          ))}
          <Row label="Dollars a month" ours={dollars(ours)} plain={dollars(plain)} isTotal />
        </tbody>
      </table>
      <p class="footnote">
        {ours > plain
          ? "A plain cache would cost less. Narthex makes more calls for each path, and earns that back only by keeping many versions for months."
          : "Narthex costs less here, because the storage that it saves outweighs its extra calls."}
      </p>
      <details class="more">
        <summary>How this is estimated</summary>
        <ul class="notes">
          <li>A plain cache keeps one zstd file for each distinct NAR, in R2 behind a Worker.</li>
          <li>
            Narthex's bytes are those that the last collection measured. A path that came later
            counts in full, until a collection has compared it with its other versions.
          </li>
          <li>
            Bytes that unrelated paths or other caches share are counted for each. Build logs,
            records and the index are left out.
          </li>
          <li>
            The dollars are for keeping these bytes for a month, and for the pushes and downloads of
            the last {USAGE_DAYS} days. A push whose path has gone again is not counted.
          </li>
          <li>
            Calls and CPU time are not metered. They are those of Narthex's benchmark, for each path
            and byte, as if no download came from the edge cache.
          </li>
          <li>The prices are Cloudflare's, without the $5 plan or its free allowances.</li>
        </ul>
      </details>
    </Card>
  );
};
