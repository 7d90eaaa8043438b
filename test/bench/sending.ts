import { writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { noise } from "../support/data.ts";
import { NIX, NixClient } from "../support/nix-client.ts";
import { run } from "../support/processes.ts";
import { MB, report } from "./bench.ts";
import { corpus, narFileBytes, staticCache } from "./corpus.ts";

const ENTRY = join(import.meta.dirname, "../../infra/narthex.ts");

/** What `narthex push` sends of a version, once the cache has the one before it. */
export async function sending(bench) {
  const server = await bench.narthex();
  const nix = new NixClient(NIX.newest, bench.folder());
  const PATH = dirname(nix.program) + delimiter + process.env.PATH;
  const env = { ...nix.env, PATH, NARTHEX_URL: server.url, NARTHEX_TOKEN: server.token };
  const push = (store, path) =>
    run(process.execPath, [ENTRY, "--json", "push", "--store", store, path], { env });
  const sentAfter = async (store, before, after) => {
    await push(store, before);
    return JSON.parse((await push(store, after)).stdout).sentBytes;
  };

  const { store, old, new: newest } = await corpus();
  const whole = narFileBytes(await staticCache(newest, "zstd"));
  const sent = await sentAfter(store, old, newest);
  const share = `${MB(sent)}; ${((100 * sent) / whole).toFixed(0)}% of its zstd NARs`;
  report(
    "`narthex push` sends, of the corpus's second generation",
    share,
    "≤ 114.1 MB",
    sent <= 114.1e6,
  );

  const bytes = noise(200e6);
  const add = async () => {
    writeFileSync(join(nix.folder, "large"), bytes);
    return (await nix.nixStore(["--add", join(nix.folder, "large")])).stdout.trim();
  };
  const before = await add();
  for (const at of [20e6, 100e6, 180e6]) bytes[at] ^= 1;
  const changes = await sentAfter(nix.store, before, await add());
  report(
    "The same, of 200 MB of noise with three bytes changed",
    MB(changes),
    "≤ 2.0 MB",
    changes < 2.05e6,
  );
}
