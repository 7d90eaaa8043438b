import { cpSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { PROJECT_ROOT } from "../../infra/local/project.ts";
import { HOST_ENV, HOST_NODE, launch } from "../infra/serving.ts";
import { testNix } from "../support/nix.ts";
import { makePath, packageTree } from "../support/paths.ts";
import { attempt, run } from "../support/processes.ts";
import { scratch } from "../support/programs.ts";
import { eventually, startServer } from "../support/server.ts";

const { exports, devDependencies } = JSON.parse(
  readFileSync(join(PROJECT_ROOT, "package.json"), "utf8"),
);
const LIBRARIES = Object.keys(exports)
  .filter((name) => /^\.\/[\w-]+$/.test(name))
  .map((name) => name.replace(".", "narthex"));

/** Someone else's project, with the package installed from `npm pack`. */
const project = scratch();
const env = { ...HOST_ENV, XDG_CONFIG_HOME: scratch(), WRANGLER_HIDE_BANNER: "true" };
const narthex = join(project, "node_modules/.bin/narthex");
const inProject = (program, ...args) => run(program, args, { cwd: project, env });
const write = (name, text) => writeFileSync(join(project, name), text);

beforeAll(async () => {
  // Packed from a copy, so that the checkout gains no dist/.
  const copy = scratch();
  const isSource = (path) =>
    !/^\/(\.|node_modules|dist|test)/.test(path.slice(PROJECT_ROOT.length));
  cpSync(PROJECT_ROOT, copy, { recursive: true, filter: isSource });
  symlinkSync(join(PROJECT_ROOT, "node_modules"), join(copy, "node_modules"));
  const { stdout } = await run("npm", ["pack", "--json"], { cwd: copy, env });
  const tarball = join(copy, JSON.parse(stdout)[0].filename);

  write("package.json", '{ "type": "module" }');
  const types = `@types/node@${devDependencies["@types/node"]}`;
  await inProject("npm", "install", "--prefer-offline", "--no-audit", tarball, types);
}, 600_000);

testNix("system", "narthex serve runs the main job", async (machine) => {
  const { url, child, exit } = await launch(narthex, ["serve", "--port", "0"], { cwd: project });
  const server = {
    netrc: join(project, ".data/netrc"),
    publicKey: readFileSync(join(project, ".data/public-key"), "utf8").trim(),
  };
  const path = makePath("package", packageTree());
  const sender = machine(server);
  await sender.register(path);
  await sender.push(url, path);
  await eventually("the path is ingested", async () =>
    (await (await fetch(`${url}/${path.hash}.narinfo`)).text()).includes(".nar.zst"),
  );
  const receiver = machine(server);
  await receiver.pull(url, path);
  expect(Buffer.compare(await receiver.dump(path), path.nar)).toBe(0);
  expect(await (await fetch(url)).text()).toContain(server.publicKey);
  const token = readFileSync(join(project, ".data/token"), "utf8");
  const asAdmin = (...args) => inProject(narthex, "--url", url, "--token", token, ...args);
  expect((await asAdmin("whoami")).stdout).toMatch(/Permissions +admin/);
  expect((await asAdmin("ls")).stdout).toBe(`${path.storePath}\n`);
  expect((await asAdmin("--help")).stdout).toMatch(/Running a server:\n +serve.*\n +deploy/);
  child.kill();
  expect(await exit).toBe(0);
});

test("a second Node starts only for a command that gains by it", async () => {
  write("count.cjs", 'console.error("Node", process.versions.node);');
  const majorsOf = async (command) => {
    const counting = { ...env, NODE_OPTIONS: "--require ./count.cjs" };
    const { stderr } = await run(narthex, [command, "--help"], { cwd: project, env: counting });
    return stderr.match(/(?<=^Node )\d+/gm).map(Number);
  };
  const [host, ...others] = await majorsOf("ls");
  expect(others).toEqual([]);
  expect(await majorsOf("push")).toEqual(host < 24 ? [host, 24] : [host]);
});

test("narthex deploy bundles the installed Worker", async () => {
  const { stderr } = await inProject(narthex, "deploy", "--dry-run");
  expect(stderr).toContain("Total Upload");
});

test("the Worker runs from a user's own wrangler project", async () => {
  write("worker.js", 'export { default } from "narthex";');
  const toml = readFileSync(join(PROJECT_ROOT, "wrangler.toml"), "utf8");
  write("wrangler.toml", toml.replace(/^main = .*/m, 'main = "worker.js"'));
  await inProject("npm", "exec", "--no", "--", "wrangler", "deploy", "--dry-run", "--outdir=out");

  const server = await startServer({ entry: join(project, "out/worker.js"), skipWaitsUpTo: 0 });
  const path = makePath("package", packageTree());
  await server.add([path]);
  expect(await server.narinfo(path.hash)).toMatchObject({ Compression: "zstd" });
});

test("the libraries run on the host's Node, and type-check in a strict project", async () => {
  const imports = LIBRARIES.map((name, index) => `export * as library${index} from "${name}";`);
  const program = `${imports.join("\n")}
    import { bucketCastore, collect, LAYOUTS, MemoryBucket, streamOf } from "narthex/castore";
    import { digestOf } from "narthex/castore";
    import { NarthexClient } from "narthex/client";
    import { toNix32 } from "narthex/nix";
    const bytes = new TextEncoder().encode("Hello World");
    console.log(digestOf(bytes), toNix32(new Uint8Array([255])));
    console.log(new NarthexClient({ url: "https://cache.example.org", cache: "team" }).url);
    export async function roundTrip() {
      const { blobs } = bucketCastore(new MemoryBucket(), LAYOUTS.default);
      const blob = await blobs.open(await blobs.put(streamOf(bytes)));
      return blob && new TextDecoder().decode(await collect(blob.read(), 100));
    }`;
  write("program.js", program);
  expect((await inProject(HOST_NODE, "program.js")).stdout).toBe(
    "41f8394111eb713a22165c46c90ab8f0fd9399c92028fd6d288944b23ff5bf76 7z\n" +
      "https://cache.example.org/team\n",
  );
  const roundTrip = 'console.log(await (await import("./program.js")).roundTrip())';
  const { stdout } = await inProject(process.execPath, "--input-type=module", "-e", roundTrip);
  expect(stdout).toMatch(/Hello World\n$/);

  write(
    "typed.ts",
    `${program}
    import worker, { type Env } from "narthex";
    export const handle = (request: Request, env: Env) => worker.fetch(request, env, { waitUntil() {} });
    // @ts-expect-error A result has a type of its own, and not any.
    (await new NarthexClient({ url: "" }).server.status()).pending.toUpperCase();`,
  );
  const manual = readFileSync(join(PROJECT_ROOT, "docs/library.md"), "utf8");
  const examples = Array.from(manual.matchAll(/^```ts\n(.*?)^```/gms), ([, code]) => code);
  expect(examples).not.toEqual([]);
  for (const [index, code] of examples.entries()) write(`example-${index}.ts`, code);
  const options = { strict: true, module: "nodenext", types: ["node"], skipLibCheck: false };
  write("tsconfig.json", JSON.stringify({ compilerOptions: options, include: ["*.ts"] }));
  const tsc = join(PROJECT_ROOT, "node_modules/.bin/tsc");
  const checked = await attempt(tsc, ["--noEmit"], { cwd: project });
  expect(checked.code, checked.stdout).toBe(0);
});
