import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";

const folder = dirname(createRequire(import.meta.url).resolve("@bokuweb/zstd-wasm"));

export const zstdModule: WebAssembly.Module = new WebAssembly.Module(
  readFileSync(join(folder, "zstd.wasm")),
);
