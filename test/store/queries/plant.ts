import { Cache } from "../../../src/store/cache.ts";

/** Writes only the paths' records, which is far quicker than uploading thousands. */
export async function plant(deployment, paths, status = { state: "pending" }) {
  const cache = new Cache({ bucket: deployment.bucket, memory: {} }, deployment.config.caches[0]);
  for (const { hash, narinfo, narName, file } of paths) {
    await cache.paths.put(hash, {
      info: narinfo,
      claim: "planted",
      pushedAt: deployment.clock.now(),
      file: { name: narName, compression: "none", size: file.length },
      status,
    });
  }
  return deployment;
}
