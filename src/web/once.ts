import { MiB, toHex } from "../codec/bytes.ts";
import { SECOND } from "../codec/clock.ts";
import { encodeJson } from "../codec/json.ts";
import { ENTRY_OVERHEAD, Lru } from "../codec/lru.ts";
import type { Call } from "../http/route.ts";
import { hashOf } from "../nix/hash.ts";

// A double click sends a form twice, and the browser shows only the second answer. The script
// prevents that. Without it both come over one connection, so the isolate repeats its first answer.

/** A hidden field that is new each time a form is shown. */
export const ONCE = "once";

/** As long as work may go on after its request was given up. */
const MEMORY = 30 * SECOND;
const POLL = SECOND / 10;

interface Sending {
  /** Nothing while it is under way. */
  answer?: { readonly body: string; readonly status: number; readonly headers: [string, string][] };
  lapsesAt: number;
}

/** Values only, since on workerd a promise belongs to one request. */
const sendings = new Lru<string, Sending>(4 * MiB);

type Sender = Pick<Call, "request" | "store" | "inBackground">;

/** An answer may hold a new token, so it is only for the same form with the same credentials. */
function keyOf({ url, headers }: Request, values: URLSearchParams): string {
  const parts = [url, headers.get("Cookie"), headers.get("Authorization"), String(values)];
  return toHex(hashOf(encodeJson(parts)).digest);
}

/** The answer that this very form has just had, unless it was refused. */
export async function repeated(
  { request, store: { clock } }: Sender,
  values: URLSearchParams,
): Promise<Response | undefined> {
  const key = keyOf(request, values);
  for (
    let first = sendings.get(key);
    first && clock.now() < first.lapsesAt;
    first = sendings.get(key)
  ) {
    if (first.answer) return new Response(first.answer.body, first.answer);
    await clock.sleep(POLL);
  }
  return undefined;
}

/** Runs `answer`, unless the form is repeated. */
export async function once(
  sender: Sender,
  values: URLSearchParams,
  answer: () => Promise<Response>,
): Promise<Response> {
  if (!values.has(ONCE)) return answer();
  const { clock } = sender.store;
  const key = keyOf(sender.request, values);
  // Nothing is awaited between this look and the note, so that only one of two goes on.
  if (clock.now() < (sendings.get(key)?.lapsesAt ?? 0))
    return (await repeated(sender, values)) ?? once(sender, values, answer);
  const sending: Sending = { lapsesAt: clock.now() + MEMORY };
  sendings.set(key, sending, ENTRY_OVERHEAD);
  const work = answer().then(async (response) => {
    const { status, headers } = response;
    const kept = { body: await response.text(), status, headers: [...headers] };
    sendings.set(
      key,
      { answer: kept, lapsesAt: clock.now() + MEMORY },
      ENTRY_OVERHEAD + kept.body.length,
    );
    return new Response(kept.body, kept);
  });
  // The browser gives up the first request as it sends the second.
  sender.inBackground(
    work.catch(() => {
      sending.lapsesAt = 0;
    }),
  );
  return work;
}
