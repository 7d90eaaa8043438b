import type { MessageBatch } from "@cloudflare/workers-types";
import { messageOf } from "../src/errors.ts";
import { buryJob, runJob } from "../src/store/dispatch/dispatch.ts";
import { JobSchema } from "../src/store/documents/job.ts";
import type { Env, Invocation, WorkerOptions } from "./env.ts";
import { log, wireJob } from "./wiring.ts";

/** How a dead-letter queue is told from the main one. */
const DEAD_LETTER_SUFFIX = "-dead";

const MAX_RETRY_SECONDS = 300;

export async function onQueue(
  batch: MessageBatch,
  env: Env,
  invocation: Invocation,
  options: WorkerOptions,
): Promise<void> {
  const handle = batch.queue.endsWith(DEAD_LETTER_SUFFIX) ? buryJob : runJob;
  for (const message of batch.messages) {
    const job = JobSchema.safeParse(message.body).data;
    try {
      if (job) await handle((await wireJob(env, invocation, options, job)).store, job);
      else log("message-dropped", { id: message.id, reason: "it is not a job" });
      message.ack();
    } catch (error) {
      log("job-failed", { job, attempts: message.attempts, error: messageOf(error) });
      message.retry({ delaySeconds: Math.min(3 ** (message.attempts - 1), MAX_RETRY_SECONDS) });
    }
  }
}
