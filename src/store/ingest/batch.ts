import { ByteReader } from "../../codec/byte-reader.ts";
import { MiB, toText, viewOf } from "../../codec/bytes.ts";
import { mapConcurrently, together } from "../../codec/concurrency.ts";
import { sumOf } from "../../codec/quantities.ts";
import { type ByteStream, streamOf } from "../../codec/streams.ts";
import {
  MAX_BATCH_PATHS,
  MAX_BATCH_REFERENCES,
  MAX_BATCHED_FILE_BYTES,
  MAX_BATCHED_NARINFO_BYTES,
} from "../../contract/limits.ts";
import type { Refusal } from "../../contract/push.ts";
import { hasCode, invalid, NarthexError } from "../../errors.ts";
import type { NarName } from "../../nix/nar-name.ts";
import { parseNarInfo } from "../../nix/narinfo.ts";
import type { StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { stageUpload } from "../staging/staging.ts";
import { admit } from "../uploads/admission.ts";
import { fileNamedBy } from "../uploads/named-file.ts";
import type { Ingestion, SmallPath } from "./together.ts";
import { ingestTogether } from "./together.ts";

/** So many paths, and so many bytes of files, share one claim and one write to the index. */
const GROUP = { paths: 32, bytes: 2 * MiB };

/**
 * Does for each path what Nix's two PUTs do, and says for each why it was refused, or null. A path
 * is admitted after those of its references that came before it, and not if one was refused.
 */
export async function admitBatch(cache: Cache, body: ByteStream): Promise<(Refusal | null)[]> {
  // Paths with equal content have one file, whose key takes one write a second.
  const staged = new Map<NarName, Promise<void>>();
  const outcomes = new Map<StorePath, Promise<Refusal | null>>();

  const stage = async ({ narinfo, file }: SmallPath): Promise<() => Promise<unknown>> => {
    const { name } = fileNamedBy(narinfo);
    const staging = staged.get(name) ?? stageUpload(cache, name, streamOf(file), file.length);
    staged.set(name, staging);
    await staging;
    return () => admit(cache, narinfo);
  };
  const take = async (path: SmallPath, ingestion: Ingestion): Promise<null> => {
    const { narinfo } = path;
    const references = Promise.all(narinfo.references.map((each) => outcomes.get(each)));
    const storing = ingestion(path).then((publish) => publish ?? stage(path));
    const [publish, refusals] = await together(storing, references);
    const at = refusals.findIndex(Boolean);
    if (at >= 0) {
      const code = refusals[at]?.code === "conflict" ? "conflict" : "not-found";
      throw new NarthexError(code, `its reference ${narinfo.references[at]} was not pushed`);
    }
    await publish();
    return null;
  };
  const refusals: (Refusal | null)[] = [];
  for await (const group of inGroupsOf(entriesIn(cache, body))) {
    await ingestTogether(cache, group, async (ingestion) => {
      const work = (path: SmallPath): Promise<Refusal | null> => {
        const outcome = take(path, ingestion).catch(refusalFor);
        outcomes.set(path.narinfo.path, outcome);
        return outcome;
      };
      refusals.push(...(await mapConcurrently(group, work)));
    });
  }
  return refusals;
}

async function* inGroupsOf(paths: AsyncIterable<SmallPath>): AsyncGenerator<SmallPath[]> {
  let group: SmallPath[] = [];
  for await (const path of paths) {
    const isFull = group.push(path) === GROUP.paths;
    if (!isFull && sumOf(group, ({ file }) => file.length) < GROUP.bytes) continue;
    yield group;
    group = [];
  }
  if (group.length > 0) yield group;
}

/** Any other error is not about one path, and fails the request, which is safe to repeat. */
function refusalFor(error: unknown): Refusal {
  const codes = [
    "invalid",
    "too-large",
    "unsupported",
    "not-found",
    "conflict",
    "forbidden",
  ] as const;
  if (!hasCode(error, ...codes)) throw error;
  return { code: error.code as Refusal["code"], message: error.message };
}

async function* entriesIn(cache: Cache, body: ByteStream): AsyncGenerator<SmallPath> {
  const input = new ByteReader(body, "the batch");
  const within = (amount: number, most: number, what: string): number => {
    if (amount <= most) return amount;
    throw new NarthexError("too-large", `a batch takes at most ${most} ${what}`);
  };
  try {
    for (let paths = 1, references = 0; !(await input.atEnd()); paths++) {
      within(paths, MAX_BATCH_PATHS, "paths");
      const length = viewOf(await input.exactly(4)).getUint32(0, true);
      const text = await input.exactly(
        within(length, MAX_BATCHED_NARINFO_BYTES, "bytes a narinfo"),
      );
      const narinfo = parseNarInfo(toText(text), cache.settings.storeDir);
      references = within(
        references + narinfo.references.length,
        MAX_BATCH_REFERENCES,
        "references",
      );
      if (!narinfo.fileSize) throw invalid(`in a batch, ${narinfo.path} needs a FileSize`);
      const size = within(narinfo.fileSize, MAX_BATCHED_FILE_BYTES, "bytes a file");
      yield { narinfo, file: await input.exactly(size) };
    }
  } finally {
    await input.close();
  }
}
