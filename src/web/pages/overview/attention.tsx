import type { Child } from "hono/jsx";
import { DAY } from "../../../codec/clock.ts";
import { formatCount, plural, sumOf } from "../../../codec/quantities.ts";
import { USAGE_DAYS } from "../../../contract/usage.ts";
import { checkup } from "../../../http/api/checkup.ts";
import { sentence } from "../../format.ts";
import type { Visit } from "../../page.tsx";
import { By, Card, Rows, Time } from "../../parts.tsx";

/** What `narthex status --check` would say, and the pushes that were refused. Not for visitors. */
export async function attentionCards(visit: Visit): Promise<Child> {
  const { cache, caller, store } = visit;
  if (!(await caller.isMember(cache.settings))) return undefined;
  const { problems, refusals } = await checkup(visit, store.clock.now() - DAY, cache);
  return (
    <>
      {problems.length > 0 && (
        <Card
          title="Needs attention"
          aside={<span class="badge missing">{formatCount(problems.length)}</span>}
        >
          <Rows items={problems.map(({ message }) => sentence(message))} />
        </Card>
      )}
      {refusals.length > 0 && (
        <details class="card">
          <summary>
            {plural(
              sumOf(refusals, ({ count }) => count),
              "refused request",
            )}{" "}
            to push, in {USAGE_DAYS} days
          </summary>
          <Rows
            items={refusals.map(({ cause, count, last }) => (
              <>
                <strong>{cause}</strong>: {formatCount(count)}
                <p class="reason">
                  The last was <Time clock={store.clock} time={Date.parse(last.at)} />
                  {last.by && <By author={last.by} />}: {last.message}
                </p>
              </>
            ))}
          />
        </details>
      )}
    </>
  );
}
