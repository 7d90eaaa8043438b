import zlib from "node:zlib";
import { expect, onTestFinished, test, vi } from "vitest";
import { utf8 } from "../../../src/codec/bytes.ts";
import { outcome, unpack } from "./tools.ts";

test("Brotli is refused on a runtime that hides the handle by which bombs are held back", async () => {
  const plain = utf8("text");
  const packed = zlib.brotliCompressSync(plain);
  expect(await outcome(unpack("br", packed), plain)).toBe("right");

  const create = zlib.createBrotliDecompress;
  onTestFinished(() => vi.restoreAllMocks());
  vi.spyOn(zlib, "createBrotliDecompress").mockImplementation((options) => {
    const engine = create(options);
    return new Proxy(engine, {
      get(_, name) {
        const value = name === "_handle" ? undefined : engine[name];
        return typeof value === "function" ? value.bind(engine) : value;
      },
    });
  });
  expect(await outcome(unpack("br", packed), plain)).toBe("unsupported");
});
