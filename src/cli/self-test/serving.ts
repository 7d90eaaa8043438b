import { equalBytes } from "../../codec/bytes.ts";
import { decompress } from "../../codec/compression/decompress.ts";
import { parseCompression } from "../../codec/compression/names.ts";
import { collect, fromWebStream, streamOf } from "../../codec/streams.ts";
import { EDGE_HEADER } from "../../contract/status.ts";
import { PublicKey } from "../../nix/keys.ts";
import { isSignedBy } from "../../nix/path-info.ts";
import { type Look, problem } from "./report.ts";
import type { Sample } from "./sample.ts";
import { type Subject, until } from "./subject.ts";

const UNALTERED = "check that no rule of the zone, and no proxy, alters or caches the answers";

/** Made anew for each download, so they have no ranges and no copies at the edge. */
const CONVERTED = ["gzip", "br"];

interface Answer {
  readonly status: number;
  readonly headers: Headers;
  readonly bytes: Uint8Array;
}

function get(subject: Subject, key: string, sample: Sample, range?: string): Promise<Answer> {
  const options = { headers: range ? { Range: range } : undefined };
  return subject.client.http.call("GET", subject.pathOf(key), options, async (response) => {
    const body = response.body ? fromWebStream(response.body) : streamOf();
    const bytes = await collect(body, 2 * sample.nar.length, "the download");
    return { status: response.status, headers: response.headers, bytes };
  });
}

export async function checkSignature(subject: Subject, sample: Sample): Promise<string> {
  const { publicKey } = subject.cache;
  if (!publicKey) throw problem("the cache has no key", "set the secret NARTHEX_SIGNING_KEY");
  const served = await subject.narinfoOf(sample);
  if (isSignedBy(served, [PublicKey.parse(publicKey)], subject.storeDir)) return `by ${publicKey}`;
  throw problem(`the narinfo has no good signature by ${publicKey}`, UNALTERED);
}

export async function downloadWhole(subject: Subject, samples: readonly Sample[]): Promise<string> {
  for (const sample of samples) {
    const { url, compression } = await subject.narinfoOf(sample);
    await requireSound(sample, compression, await get(subject, url, sample));
  }
  return "the NARs are what was pushed";
}

async function requireSound(
  { nar }: Sample,
  compression: string,
  { bytes }: Answer,
): Promise<void> {
  const plain = decompress(parseCompression(compression), streamOf(bytes), nar.length);
  const found = await collect(plain, nar.length).catch(() => undefined);
  if (!found || !equalBytes(found, nar)) throw problem("a NAR is not what was pushed", UNALTERED);
}

/** The range goes first, so that it comes from the bucket unless the edge has a copy already. */
export async function downloadRange(subject: Subject, sample: Sample): ReturnType<Look> {
  const { url, compression } = await subject.narinfoOf(sample);
  if (CONVERTED.includes(compression)) return { skipped: `${compression} cannot be resumed` };
  const from = Math.floor(sample.nar.length / 2);
  const tail = await get(subject, url, sample, `bytes=${from}-`);
  const whole = await get(subject, url, sample);
  if (tail.status !== 206 || !equalBytes(tail.bytes, whole.bytes.subarray(from))) {
    throw problem("a range does not bring that part of the file, so Nix cannot resume", UNALTERED);
  }
  return "a download can be resumed";
}

export async function checkEdge(
  subject: Subject,
  sample: Sample,
  patience: number,
): ReturnType<Look> {
  const { url, compression } = await subject.narinfoOf(sample);
  const missed = new Set([
    `${sample.hash}.narinfo`,
    ...(CONVERTED.includes(compression) ? [] : [url]),
  ]);
  const isAtWorkersDev = new URL(subject.client.url).hostname.endsWith(".workers.dev");
  const hasAll = await until(isAtWorkersDev ? 0 : patience, async () => {
    for (const key of missed) {
      const answer = await get(subject, key, sample);
      if (key === url) await requireSound(sample, compression, answer);
      if (answer.headers.has(EDGE_HEADER)) missed.delete(key);
    }
    return missed.size === 0;
  });
  if (hasAll) return "repeated requests are answered without the bucket";
  if (isAtWorkersDev) return { skipped: "workers.dev has none; deploy with --domain to get it" };
  throw problem(
    `every request for a ${missed.has(url) ? "NAR" : "narinfo"} reads the bucket`,
    "serve from a domain of your own, without Cloudflare Access in front",
  );
}
