import type { NarthexClient } from "../../client/index.ts";
import { MINUTE, SECOND } from "../../codec/clock.ts";
import { inBatches, mapConcurrently } from "../../codec/concurrency.ts";
import { isServed, type PathState } from "../../contract/path-states.ts";
import { NarthexError } from "../../errors.ts";
import { hashPart, type StorePath } from "../../nix/store-path.ts";

const CHECK_BATCH = 100;
const NAMED_PATHS = 10;

/** Long enough for the cron to make up for a message that the queue lost. */
const INGESTION_PATIENCE = 30 * MINUTE;

export function lacking(client: NarthexClient, paths: readonly StorePath[]): Promise<StorePath[]> {
  return select(client, paths, (state) => state === "missing" || !isServed(state));
}

/** Returns once none of the paths is pending, whatever became of them. */
export async function awaitIngestion(
  client: NarthexClient,
  paths: readonly StorePath[],
): Promise<void> {
  const { clock } = client.http;
  const deadline = clock.now() + INGESTION_PATIENCE;
  let pending = paths;
  for (let pause = 100; pending.length > 0; pause = Math.min(pause * 1.5, 3 * SECOND)) {
    if (clock.now() > deadline) {
      throw new NarthexError("unavailable", `the server has not ingested ${listed(pending)}`);
    }
    await clock.sleep(pause);
    pending = await select(client, pending, (state) => state === "pending");
  }
}

/** Some paths, for a message of one line. */
export function listed(paths: readonly string[]): string {
  const more = paths.length - NAMED_PATHS;
  return paths.slice(0, NAMED_PATHS).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

async function select(
  { uploads }: NarthexClient,
  paths: readonly StorePath[],
  wanted: (state: PathState | "missing") => boolean,
): Promise<StorePath[]> {
  const answers = await mapConcurrently(inBatches(paths, CHECK_BATCH), (batch) =>
    uploads.check(batch.map(hashPart)),
  );
  const standings = answers.flat();
  return paths.filter((_, at) => wanted(standings[at]?.state ?? "missing"));
}
