import { MiB } from "../../codec/bytes.ts";
import type { Author } from "../../contract/audit.ts";
import { NarthexError } from "../../errors.ts";
import { Cache } from "../cache.ts";
import type { MirrorJob } from "../documents/job.ts";
import { putRealisation } from "../paths/attachments.ts";
import { findPath } from "../paths/lookup.ts";
import type { Upstream } from "../settings.ts";
import { requireRoom } from "../status/quota.ts";
import { INGESTION_MEMORY, INGESTION_PATIENCE } from "../store.ts";
import { fetchNar } from "../upstream/binary-cache.ts";
import { outbound } from "../upstream/outbound.ts";
import type { UpstreamRealisation } from "../upstream/realisations.ts";
import { askUpstream, type UpstreamOffer } from "../upstream/upstreams.ts";
import { importPath } from "./import.ts";

const RETRY_SECONDS = 5;

/**
 * Copies a path from the first mirrored upstream whose content proves to be what it offered.
 * A failure is only logged: the path stays a miss, and so is queued again when it is next wanted.
 */
export async function mirror(cache: Cache, job: MirrorJob): Promise<void> {
  const { store, settings } = cache;
  if (await findPath(cache, job.path)) return;
  for (const upstream of settings.upstreams ?? []) {
    const offer =
      upstream.mode === "mirror" && (await askUpstream(cache, upstream, job.path, outbound()));
    if (!offer) continue;
    // A decoder's window is never fuller than the NAR is long.
    const release = await store.memory.ingestion.awaitTurn(
      Math.min(offer.narinfo.narSize + 2 * MiB, INGESTION_MEMORY),
      INGESTION_PATIENCE,
    );
    if (!release) return store.enqueue([job], RETRY_SECONDS);
    try {
      return await copy(cache, offer);
    } catch (error) {
      if (!(error instanceof NarthexError)) throw error;
      store.log("mirror-failed", { cache: cache.name, path: job.path, error: error.message });
    } finally {
      release();
    }
  }
}

async function copy(cache: Cache, offer: UpstreamOffer): Promise<void> {
  const { narinfo, upstream } = offer;
  const { maxIngestBytes } = cache.store.settings;
  if (narinfo.narSize > maxIngestBytes) {
    throw new NarthexError("too-large", `NarSize exceeds ${maxIngestBytes} bytes`);
  }
  await requireRoom(cache, narinfo.fileSize ?? 0);
  await importPath(new Mirroring(cache, upstream), narinfo, fetchNar(offer, outbound()));
}

/** The cache would sign whatever it keeps, so only a signed realisation is kept. */
export async function mirrorRealisation(cache: Cache, found: UpstreamRealisation): Promise<void> {
  const { realisation, upstream, isSigned } = found;
  if (isSigned && upstream.mode === "mirror") {
    await putRealisation(new Mirroring(cache, upstream), realisation);
  }
}

/** A cache as it takes from an upstream, whichever reader has set that off. */
class Mirroring extends Cache {
  readonly #url: URL;

  constructor({ store, settings }: Cache, { publicKeys, url }: Upstream) {
    super(store, { ...settings, trustedUploaders: publicKeys });
    this.#url = url;
  }

  override get author(): Author {
    return { kind: "server", name: `mirror of ${this.#url}` };
  }
}
