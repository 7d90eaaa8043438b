// Builds the package narthex-client: as a tarball, or with `--folder DIR` as that folder.
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { bundleCommand } from "./bundle.js";
import { clientPackages, npm } from "./client-packages.js";

const root = fileURLToPath(new URL("../../", import.meta.url));
const options = { folder: { type: "string" }, "pack-destination": { type: "string" } };
const { values } = parseArgs({ options });
const { version, license, bin } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
const manifest = {
  name: "narthex-client",
  version,
  description: "The narthex command, for pushing to and using a Narthex binary cache",
  license,
  // xz needs zlib.crc32.
  engines: { node: ">=20.15" },
  bin,
};

const scratch = mkdtempSync(join(tmpdir(), "narthex-client-"));
try {
  const folder = resolve(values.folder ?? join(scratch, "package"));
  await bundleCommand(join(folder, "dist/command"), clientPackages(join(scratch, "packages")));
  for (const name of ["bin", "LICENSE"]) {
    cpSync(join(root, name), join(folder, name), { recursive: true });
  }
  writeFileSync(join(folder, "package.json"), `${JSON.stringify(manifest, null, 2)}\n`);
  if (!values.folder) {
    const destination = resolve(values["pack-destination"] ?? root);
    npm(folder, "pack", `--pack-destination=${destination}`);
    console.log(join(destination, `${manifest.name}-${version}.tgz`));
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
