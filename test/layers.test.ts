import { globSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { PROJECT_ROOT } from "../infra/local/project.ts";

// Biome refuses circles of files. This holds the folders to the map in docs/architecture.md.

const FORMATS = ["codec", "nix", "delta", "bucket", "castore", "nar-tree", "contract"];

/** What each folder of src may import, beside itself and errors.ts. */
const MAY_IMPORT = {
  codec: [],
  nix: ["codec"],
  delta: ["codec", "nix"],
  bucket: ["codec"],
  castore: ["codec", "bucket"],
  "nar-tree": ["codec", "nix", "delta", "castore"],
  contract: ["codec", "nix", "castore"],
  store: FORMATS,
  auth: FORMATS,
  config: [...FORMATS, "store", "auth"],
  build: FORMATS,
  http: [...FORMATS, "store", "auth", "config", "build"],
  web: [...FORMATS, "store", "auth", "config", "build", "http"],
  client: FORMATS,
  cli: [...FORMATS, "auth", "config", "build", "client"],
};

const sources = globSync("src/**/*.{ts,tsx}", { cwd: PROJECT_ROOT }).map((file) => ({
  file,
  text: readFileSync(join(PROJECT_ROOT, file), "utf8"),
}));

/** Bottom first. Each folder of src/store imports only from those before it; "" is its loose files. */
const STORE = [
  ...["documents", "", "jobs", "audit", "safety", "staging", "paths", "nars", "content", "queries"],
  ...[
    "status",
    "caches",
    "patches",
    "upstream",
    "uploads",
    "retention",
    "ingest",
    "repair",
    "repack",
  ],
  ...["collect", "proto", "services", "composition", "dispatch"],
];

const imports = sources.flatMap(({ file, text }) =>
  Array.from(text.matchAll(/\b(?:from|import)\s*\(?"(\.[^"]*)"/g), ([, target]) => [
    file,
    join(dirname(file), target),
  ]),
);

const folderOf = (file) => file.replace(/^src\//, "").split("/")[0];

test("imports run one way", () => {
  const isAllowed = ([from, to]) =>
    ["errors.ts", "node_modules", from, ...(MAY_IMPORT[from] ?? [])].includes(to);
  expect(imports.length).toBeGreaterThan(sources.length);
  expect(imports.filter((pair) => !isAllowed(pair.map(folderOf)))).toEqual([]);
});

test("they run one way inside the store too, in the order that the architecture gives", () => {
  const levelOf = (file) => STORE.indexOf(dirname(file).split("/")[2] ?? "");
  const inside = imports.filter((pair) => pair.every((file) => folderOf(file) === "store"));
  expect(inside.flat().filter((file) => levelOf(file) < 0)).toEqual([]);
  expect(inside.filter(([from, to]) => levelOf(from) < levelOf(to))).toEqual([]);

  const [page] = globSync("docs/**/architecture.md", { cwd: PROJECT_ROOT });
  const [table] = /^\| In `src\/store`.*?\n\n/ms.exec(
    readFileSync(join(PROJECT_ROOT, page), "utf8"),
  );
  const named = Array.from(table.matchAll(/^\| (?!In)(.*?) \|/gm), ([, cell]) => cell);
  expect(named.flatMap((cell) => cell.match(/(?<=`)\w+(?=`)/g) ?? "")).toEqual(STORE);
});

test("no folders import each other in a circle, at any depth", () => {
  // Between siblings. A subfolder is part of its parent, and may use the files there.
  const edges = imports.map((pair) => {
    const [from, to] = pair.map((file) => [...dirname(file).split("/"), "*"]);
    const depth = from.findIndex((name, at) => name !== to[at]) + 1;
    return [from, to].map((names) => names.slice(0, depth).join("/"));
  });
  let left = edges.filter(([from, to]) => from !== to && ![from, to].join().includes("*"));
  for (let before = 0; left.length !== before; ) {
    before = left.length;
    const [importers, imported] = [0, 1].map((end) => new Set(left.map((edge) => edge[end])));
    left = left.filter(([from, to]) => imported.has(from) && importers.has(to));
  }
  expect([...new Set(left.map((edge) => edge.join(" -> ")))]).toEqual([]);
});

test("only the store's wiring lies outside its rooms", () => {
  const entries = readdirSync(join(PROJECT_ROOT, "src/store"), { withFileTypes: true });
  const loose = entries.filter((entry) => entry.isFile()).map(({ name }) => name);
  expect(loose.sort()).toEqual([
    "cache.ts",
    "format.ts",
    "settings.ts",
    "store.ts",
    "unsaved-usage.ts",
  ]);
});
