import type { Child } from "hono/jsx";
import { mapConcurrently } from "../../../codec/concurrency.ts";
import { formatCount } from "../../../codec/quantities.ts";
import { isServed, type PathState, REPORTED_STATES } from "../../../contract/path-states.ts";
import { takePage } from "../../../http/paging.ts";
import { namePart } from "../../../nix/store-path.ts";
import type { Cache } from "../../../store/cache.ts";
import { splitClaimName } from "../../../store/documents/claim.ts";
import { findPath } from "../../../store/paths/lookup.ts";
import { type Report, reportsOf } from "../../../store/paths/reports.ts";
import { countPaths } from "../../../store/status/counts.ts";
import { ButtonForm } from "../../fields.tsx";
import { cacheLink } from "../../links.ts";
import type { Visit } from "../../page.tsx";
import { Badge, Card, Empty, PathLink, PathName, Time } from "../../parts.tsx";

/** Each row costs a read. */
const UPLOADS_SHOWN = 10;

const STATES = ["pending", ...REPORTED_STATES] as const;

type Upload = Report & { readonly state: PathState };

async function uploadsIn(cache: Cache, state: (typeof STATES)[number]): Promise<Upload[]> {
  if (state !== "pending") {
    const { items } = await takePage(reportsOf(cache, state).scan(), UPLOADS_SHOWN, String);
    return items.map(({ value }) => ({ ...value, state }));
  }
  const { items } = await takePage(cache.claims.list(), UPLOADS_SHOWN, String);
  const hashes = new Set(items.map(({ name }) => splitClaimName(name).path));
  const records = await mapConcurrently(hashes, (hash) => findPath(cache, hash));
  return records.flatMap((record) =>
    record ? [{ state, path: record.info.path, since: record.pushedAt, reason: "" }] : [],
  );
}

export async function uploadsCard({ cache, caller }: Visit): Promise<Child> {
  const mayDismiss = await caller.may("delete", cache.settings);
  const counts = await countPaths(cache);
  const present = STATES.filter((state) => counts[state] > 0);
  const uploads = (await mapConcurrently(present, (state) => uploadsIn(cache, state))).flat();
  return (
    <Card
      title="Uploads"
      aside={present.map((state) => `${formatCount(counts[state])} ${state}`).join(", ")}
    >
      {present.length === 0 && <Empty title="All is well">Nothing is pending or rejected.</Empty>}
      <table>
        <tbody>
          {uploads.map(({ state, path, reason, since }) => (
            <tr>
              <td>
                {isServed(state) ? (
                  <PathLink cache={cache} path={path} />
                ) : (
                  <PathName path={path} />
                )}{" "}
                <Badge kind={state} />
                {reason && <p class="reason">{reason}</p>}
                {mayDismiss && state === "rejected" && (
                  <ButtonForm
                    action={cacheLink(cache, "dismiss")}
                    values={{ listed: path }}
                    label={`Dismiss ${namePart(path)}`}
                  >
                    Dismiss
                  </ButtonForm>
                )}
              </td>
              <td class="number wide">
                <Time clock={cache.store.clock} time={since} />
              </td>
            </tr>
          ))}
        </tbody>
      </table>
      {present.some((state) => counts[state] > UPLOADS_SHOWN) && (
        <p class="footnote">Up to {UPLOADS_SHOWN} of each kind are shown.</p>
      )}
    </Card>
  );
}
