import { ApiError, type CacheDescription } from "../../client/index.ts";
import { KiB } from "../../codec/bytes.ts";
import { SECOND } from "../../codec/clock.ts";
import { hasCode } from "../../errors.ts";
import { checkClosed, checkSigV4 } from "./access.ts";
import { askAboutCron, checkCron, checkUpstreams } from "./health.ts";
import {
  awaitQueue,
  checkIngested,
  PART_SIZE,
  pushInParts,
  pushWhole,
  remove,
} from "./life-cycle.ts";
import { isTimeout, type Outcome, problem, Report } from "./report.ts";
import { makeSample, type Sample } from "./sample.ts";
import { checkEdge, checkSignature, downloadRange, downloadWhole } from "./serving.ts";
import { type Connection, connect, Subject, until } from "./subject.ts";

/** Too large to lie inside its recipe, or to be kept at the edge in one piece. */
const WHOLE_SIZE = 768 * KiB;

const QUEUE_PATIENCE = 40 * SECOND;
const EDGE_PATIENCE = 10 * SECOND;
const GREETING_LIMIT = 30 * SECOND;

const SEE_LOG = "`wrangler tail` shows the Worker's side";

export interface SelfTestOptions {
  /** Milliseconds to wait for the queue. */
  readonly patience?: number | undefined;
  /** Milliseconds to wait for a Worker that has only just been deployed. */
  readonly warmUp?: number | undefined;
  /** Caches that must be private. */
  readonly privateCaches?: readonly string[] | undefined;
  readonly onCheck?: ((check: string) => void) | undefined;
}

export interface SelfTest {
  readonly ok: boolean;
  /** Whether anything answered at the address. */
  readonly reached: boolean;
  readonly findings: readonly Outcome[];
}

/** Tries a deployment from outside. A check that an earlier failure makes pointless is left out. */
export async function selfTest(
  connection: Connection,
  options: SelfTestOptions,
): Promise<SelfTest> {
  const report = new Report(options.onCheck);
  const seen: { cache?: CacheDescription; reached: boolean } = { reached: false };

  const greet = async (): Promise<void> => {
    const client = connect(connection, GREETING_LIMIT);
    const { identities } = await client.tokens.whoami();
    if (!identities.some(({ permissions }) => permissions.includes("admin"))) {
      throw problem("the self-test needs an admin token", "pass --token, or run `narthex login`");
    }
    await askAboutCron(client, options.warmUp !== undefined).catch((error) => {
      if (!hasCode(error, "not-found")) throw error;
      throw new ApiError(
        "not-found",
        "the Worker is older than this command; deploy it again",
        404,
      );
    });
    seen.cache = await client.server.cache();
  };
  await report.check("worker", "check the address, the cache's name and the token", async () => {
    let failure: unknown;
    await until(options.warmUp ?? 0, async () => {
      failure = await greet().catch((error) => error);
      const isSilence =
        isTimeout(failure) || (hasCode(failure, "unavailable") && !(failure instanceof ApiError));
      seen.reached = !isSilence;
      return !isSilence && !hasCode(failure, "unavailable", "not-found");
    });
    if (failure) throw failure;
    return `${connection.client({}).url} answers, and is ${seen.cache?.private ? "private" : "public"}`;
  });
  if (seen.cache) await tryCache(report, new Subject(connection, seen.cache), options);
  const findings = report.outcomes;
  return { ok: findings.every(({ ok }) => ok), reached: seen.reached, findings };
}

async function tryCache(report: Report, subject: Subject, options: SelfTestOptions): Promise<void> {
  const { storeDir } = subject;
  const whole = makeSample(WHOLE_SIZE, storeDir);
  const parted = makeSample(PART_SIZE, storeDir);
  const pushed: Sample[] = [];
  if (await report.check("push", SEE_LOG, () => pushWhole(subject, whole))) pushed.push(whole);
  if (await report.check("push in parts", SEE_LOG, () => pushInParts(subject, parted))) {
    pushed.push(parted);
  }
  const served = await tryServing(report, subject, pushed, options.patience ?? QUEUE_PATIENCE);
  const unchanged = "check this machine's clock, and that nothing changes Host or X-Amz headers";
  await report.check("SigV4", unchanged, () => checkSigV4(subject));
  await report.check("privacy", SEE_LOG, () =>
    checkClosed(subject, served.slice(0, 1), options.privateCaches ?? []),
  );
  await report.check("cron", SEE_LOG, () => checkCron(subject.client));
  await report.check("upstreams", "check its url and timeout", () =>
    checkUpstreams(subject.client),
  );
  await report.check("removal", SEE_LOG, () => remove(subject, [whole, parted]));
}

/** Returns the paths that are still served. */
async function tryServing(
  report: Report,
  subject: Subject,
  pushed: readonly Sample[],
  patience: number,
): Promise<readonly Sample[]> {
  const [first] = pushed;
  if (!first) return [];
  const isDelivered = await report.check("queue", SEE_LOG, () =>
    awaitQueue(subject, pushed, patience),
  );
  // A pending path is served as it was uploaded, which tells nothing of the rest.
  if (!isDelivered) return pushed;
  if (!(await report.check("ingestion", SEE_LOG, () => checkIngested(subject, pushed)))) return [];
  await report.check("signature", SEE_LOG, () => checkSignature(subject, first));
  await report.check("range", SEE_LOG, () => downloadRange(subject, first));
  if (await report.check("download", SEE_LOG, () => downloadWhole(subject, pushed))) {
    const edgePatience = Math.min(patience, EDGE_PATIENCE);
    await report.check("edge cache", SEE_LOG, () => checkEdge(subject, first, edgePatience));
  }
  return pushed;
}
