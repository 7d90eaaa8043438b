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

const folderOf = (file) => file.replace(/^src\//, "").split("/")[0];

test("imports run one way", () => {
  const imports = sources.flatMap(({ file, text }) =>
    Array.from(text.matchAll(/\b(?:from|import)\s*\(?"(\.[^"]*)"/g), ([, target]) => [
      file,
      join(dirname(file), target),
    ]),
  );
  const isAllowed = ([from, to]) =>
    ["errors.ts", "node_modules", from, ...(MAY_IMPORT[from] ?? [])].includes(to);
  expect(imports.length).toBeGreaterThan(sources.length);
  expect(imports.filter((pair) => !isAllowed(pair.map(folderOf)))).toEqual([]);
});

test("only the store's wiring lies outside its rooms", () => {
  const entries = readdirSync(join(PROJECT_ROOT, "src/store"), { withFileTypes: true });
  const loose = entries.filter((entry) => entry.isFile()).map(({ name }) => name);
  expect(loose.sort()).toEqual(["cache.ts", "format.ts", "settings.ts", "store.ts"]);
});
