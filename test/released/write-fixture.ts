// Writes a bucket with this version: `node test/released/write-fixture.ts NAME`.
// Run it once for each new format version. Never replace a fixture.

import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Harness } from "../support/harness.ts";
import { DERIVER, FILES, PATHS, REALISATION, SETTINGS, VERSIONS } from "./contents.ts";

const folder = mkdtempSync(join(tmpdir(), "narthex-"));
const server = await new Harness(folder, { settings: SETTINGS }).start();
const put = (key, body) => server.bytes(`/${key}`, { method: "PUT", body });
const { pending, ...settled } = PATHS;

for (const version of VERSIONS) {
  await server.add([version]);
  await server.collect();
}
await server.add([VERSIONS.at(-1)], { base: "/team" });
await server.collect();
await server.collect();
await server.add(Object.values(settled));
await server.add([PATHS.library], { base: "/team" });
await put(`log/${DERIVER}`, "A build log.\n");
await put(
  `realisations/${REALISATION}.doi`,
  JSON.stringify({
    id: REALISATION,
    outPath: PATHS.package.path,
    signatures: [],
    dependentRealisations: {},
  }),
);
await put(
  "debuginfo/abcd",
  JSON.stringify({ archive: `../${PATHS.package.url}`, member: "bin/tool" }),
);
await server.api("PUT", "/caches/main/pins/release", { path: PATHS.library.hash });
await server.api("PUT", "/caches/main/pins/release", { path: PATHS.package.hash });
const { digest } = JSON.parse(Buffer.from(await put("api/v1/blobs", FILES.blob)));
await server.api("PUT", "/pins/kept", { type: "blob", digest });
await server.api("DELETE", `/caches/main/paths/${PATHS.removed.hash}`);
await server.bytes(`/${pending.url}?uploads`, { method: "POST" });
const revoked = await server.api("POST", "/tokens", {
  name: "revoked",
  permissions: ["read:team"],
  expiresInSeconds: 3e9,
});
await server.api("DELETE", `/tokens/${revoked.id}`);
await server.collect({ graceSeconds: 3600 });
await server.finish("verify", { deep: true });
await server.holdIngestion();
await server.upload(pending);

const bucket = await server.bucket();
const objects = {};
for (const key of await server.keys())
  objects[key] = Buffer.from(await (await bucket.get(key)).arrayBuffer()).toString("base64");
// The secret was made for this bucket, and guards nothing.
const { publicKey, tokenSecret, token } = server;
const fixture = JSON.stringify(
  { publicKey, tokenSecret, token, revokedToken: revoked.token, objects },
  null,
  1,
);
writeFileSync(join(import.meta.dirname, `../fixtures/${process.argv[2]}.json`), `${fixture}\n`, {
  flag: "wx",
});
await server.stop();
rmSync(folder, { recursive: true });
