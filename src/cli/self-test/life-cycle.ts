import { MiB } from "../../codec/bytes.ts";
import { SECOND } from "../../codec/clock.ts";
import { hasCode, messageOf } from "../../errors.ts";
import { formatNarInfo } from "../../nix/narinfo.ts";
import { problem } from "./report.ts";
import type { Sample } from "./sample.ts";
import { type Subject, until } from "./subject.ts";

// A throwaway path's way in and out.

/** The least that a bucket takes for any part but the last. */
export const PART_SIZE = 5 * MiB;

export async function pushWhole(subject: Subject, sample: Sample): Promise<string> {
  const { nar, narinfo } = sample;
  await subject.client.http.perform("PUT", subject.pathOf(narinfo.url), { body: nar });
  await publish(subject, sample);
  return `${nar.length} bytes in one request`;
}

/** The client's own parts are 16 MiB, which would make the test slow on a poor line. */
export async function pushInParts(subject: Subject, sample: Sample): Promise<string> {
  const { http } = subject.client;
  const { nar, narinfo } = sample;
  const path = subject.pathOf(narinfo.url);
  const begun = await http.text("POST", path, { query: { uploads: "" } });
  const uploadId = /<UploadId>(\w+)</.exec(begun)?.[1];
  if (!uploadId)
    throw problem("no upload in parts began", "let POST and its query reach the Worker");
  try {
    let list = "";
    const parts = [nar.subarray(0, PART_SIZE), nar.subarray(PART_SIZE)];
    for (const [index, body] of parts.entries()) {
      const query = { uploadId, partNumber: index + 1 };
      const response = await http.send("PUT", path, { query, body });
      await response.body?.cancel();
      const etag = response.headers.get("ETag");
      list += `<Part><PartNumber>${index + 1}</PartNumber><ETag>${etag}</ETag></Part>`;
    }
    const body = `<CompleteMultipartUpload>${list}</CompleteMultipartUpload>`;
    await http.perform("POST", path, { query: { uploadId }, body });
  } catch (error) {
    // If this fails too, a collection drops the parts.
    await http.perform("DELETE", path, { query: { uploadId } }).catch(() => {});
    throw error;
  }
  await publish(subject, sample);
  return `${nar.length} bytes in two parts`;
}

function publish({ client, storeDir }: Subject, { hash, narinfo }: Sample): Promise<void> {
  return client.uploads.putText(`${hash}.narinfo`, formatNarInfo(narinfo, storeDir));
}

export async function awaitQueue(
  subject: Subject,
  samples: readonly Sample[],
  patience: number,
): Promise<string> {
  const isDone = async (): Promise<boolean> =>
    !(await statesOf(subject, samples)).includes("pending");
  if (await until(patience, isDone)) return "it delivered the jobs";
  const others = (await subject.client.server.status()).pending - samples.length;
  const cause = `the paths were still pending after ${patience / SECOND} s`;
  throw problem(
    others > 0 ? `${cause}, with ${others} others` : cause,
    "check that the queue has this Worker as its consumer and is not paused, " +
      "and look for job-failed in the Worker's log",
  );
}

export async function checkIngested(subject: Subject, samples: readonly Sample[]): Promise<string> {
  const state = (await statesOf(subject, samples)).find((each) => each !== "ingested");
  if (!state) return "the paths are checked and packed";
  throw problem(
    `a sound path ended up ${state}`,
    state === "unchunked"
      ? "raise max_ingest_size, or look for job-failed in the Worker's log"
      : "check that nothing alters uploads, or objects in the bucket, and that retention has room for it",
  );
}

function statesOf({ client }: Subject, samples: readonly Sample[]): Promise<string[]> {
  const stateOf = ({ hash }: Sample): Promise<string> =>
    client.queries.info(hash).then(
      ({ state }) => state,
      (error) => (hasCode(error, "not-found") ? "withdrawn" : Promise.reject(error)),
    );
  return Promise.all(samples.map(stateOf));
}

/** A push that failed may have taken effect, so every sample is looked for. */
export async function remove({ client }: Subject, samples: readonly Sample[]): Promise<string> {
  const left: string[] = [];
  let cause = "a deleted path is still there";
  for (const { hash } of samples) {
    try {
      await client.retention.deletePath(hash);
      if (await client.queries.isValid(hash)) left.push(hash);
    } catch (error) {
      if (hasCode(error, "not-found")) continue;
      cause = messageOf(error);
      left.push(hash);
    }
  }
  if (left.length === 0) return "the paths are gone, and collection will free their bytes";
  throw problem(cause, `see the Worker's log, and then run \`narthex rm ${left.join(" ")}\``);
}
