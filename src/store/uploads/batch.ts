import { ByteReader } from "../../codec/byte-reader.ts";
import { toText, viewOf } from "../../codec/bytes.ts";
import { mapConcurrently, together } from "../../codec/concurrency.ts";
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
import { type NarInfo, parseNarInfo } from "../../nix/narinfo.ts";
import type { StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../cache.ts";
import { stageUpload } from "../staging/staging.ts";
import { admit, checkAdmissible } from "./admission.ts";
import { fileNamedBy } from "./named-file.ts";

interface Entry {
  readonly narinfo: NarInfo;
  readonly file: Uint8Array;
}

/**
 * Does for each path what Nix's two PUTs do, and says for each why it was refused, or null. A path
 * is admitted after those of its references that came before it, and not if one was refused.
 */
export function admitBatch(cache: Cache, body: ByteStream): Promise<(Refusal | null)[]> {
  // Paths with equal content have one file, whose key takes one write a second.
  const staged = new Map<NarName, Promise<void>>();
  const outcomes = new Map<StorePath, Promise<Refusal | null>>();

  const take = async ({ narinfo, file }: Entry): Promise<null> => {
    checkAdmissible(cache, narinfo);
    const { name } = fileNamedBy(narinfo);
    const staging = staged.get(name) ?? stageUpload(cache, name, streamOf(file), file.length);
    staged.set(name, staging);
    const references = Promise.all(narinfo.references.map((path) => outcomes.get(path)));
    const [, refusals] = await together(staging, references);
    const at = refusals.findIndex(Boolean);
    if (at >= 0) {
      const code = refusals[at]?.code === "conflict" ? "conflict" : "not-found";
      throw new NarthexError(code, `its reference ${narinfo.references[at]} was not pushed`);
    }
    await admit(cache, narinfo);
    return null;
  };
  return mapConcurrently(entriesIn(cache, body), (entry) => {
    const outcome = take(entry).catch(refusalFor);
    outcomes.set(entry.narinfo.path, outcome);
    return outcome;
  });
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

async function* entriesIn(cache: Cache, body: ByteStream): AsyncGenerator<Entry> {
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
