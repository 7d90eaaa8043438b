// The package does not export its wasm, hence the path. infra/setup/build.js copies it into dist/.
export { default as zstdModule } from "../../node_modules/@bokuweb/zstd-wasm/dist/web/zstd.wasm";
