import { fromJson } from "@bufbuild/protobuf";
import { expect, test } from "vitest";
import { BuildRequestSchema, requestFromProto } from "../../../src/build/index.ts";
import { digestOf } from "../../../src/castore/digest.ts";
import { MiB, toText, utf8 } from "../../../src/codec/bytes.ts";
import { makePath } from "../../support/paths.ts";
import { startServer } from "../../support/server.ts";

const drvOf = (name, out, { inputs = "", sources = "", env = "" } = {}) =>
  makePath(
    `${name}.drv`,
    `Derive([("out","${out.storePath}","","")],[${inputs}],[${sources}],"x86_64-linux","/bin/sh",[],[${env}])`,
  );
const routeOf = (path, name) => `/caches/main/paths/${path.hash}/${name}`;

test("a build request names what is missing, then what is pending, and then comes whole", async () => {
  const server = await startServer();
  const libc = makePath("libc", "libc");
  const tool = makePath("tool", "tool", { references: [libc] });
  const source = makePath("source", "source");
  const toolDrv = drvOf("tool", tool);
  const top = drvOf("top", makePath("top", ""), {
    inputs: `("${toolDrv.storePath}",["out"])`,
    sources: `"${source.storePath}"`,
  });
  const ask = () => server.api("GET", routeOf(top, "build-request"));
  const waitingFor = (missing, pending = []) => ({
    request: null,
    missing: missing.map(({ storePath }) => storePath).sort(),
    pending: pending.map(({ storePath }) => storePath),
    unchunked: [],
  });

  await server.add([top]);
  expect(await ask()).toEqual(waitingFor([toolDrv, source]));
  await server.add([toolDrv, source]);
  expect(await ask()).toEqual(waitingFor([tool]));
  await server.add([tool]);
  expect(await ask()).toEqual(waitingFor([libc]));
  await server.holdIngestion();
  await server.upload(libc);
  expect(await ask()).toEqual(waitingFor([], [libc]));
  await server.releaseIngestion();

  const { inputs } = requestFromProto(fromJson(BuildRequestSchema, (await ask()).request));
  const expected = Object.entries({ libc, tool, source }).map(([text, { path }]) => [
    path,
    digestOf(utf8(text)),
  ]);
  expect(inputs.map(({ name, node }) => [toText(name), node.digest])).toEqual(expected.sort());
});

test("what is no derivation, or cannot be built, gets a reason", async () => {
  const server = await startServer();
  const out = makePath("out", "");
  const cases = [
    [makePath("plain", "text"), "derivation", 400, "is not a derivation"],
    [makePath("folder.drv", { a: "" }), "derivation", 400, "is not a file"],
    [makePath("garbage.drv", "Derive(["), "derivation", 400, "derivation"],
    [makePath("huge.drv", new Uint8Array(4 * MiB + 1)), "derivation", 413, "is larger than"],
    [drvOf("fine", out), "derivation?version=3", 400, "version"],
    [drvOf("chroot", out, { env: '("__noChroot","1")' }), "build-request", 400, "__noChroot"],
  ];
  await server.add(cases.map(([path]) => path));
  for (const [path, name, status, text] of [...cases, [out, "derivation", 404, "has no path"]]) {
    const response = await server.fetch(`/api/v1${routeOf(path, name)}`);
    expect([response.status, await response.text()]).toEqual([
      status,
      expect.stringContaining(text),
    ]);
  }
});
