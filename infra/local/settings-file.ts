import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { ConfigSchema } from "../../src/config/schema.ts";
import { NarthexError } from "../../src/errors.ts";
import { readTomlFile } from "./project.ts";

// Settings come in two forms: a file of their own, or the table vars.NARTHEX of a wrangler.toml.

type Table = Record<string, unknown>;

/** Every wrangler.toml has one of these, and none is a setting. */
const WRANGLER_KEYS = ["vars", "main", "compatibility_date", "env"];

/** The settings in a file of either form, as a table or as TOML text. */
export function readSettingsFile(file: string): unknown {
  const table = readTomlFile(file);
  if (!WRANGLER_KEYS.some((key) => key in table)) return table;
  const settings = settingsInWrangler(table, file);
  if (settings !== undefined) return settings;
  throw misconfigured(`${file} is a wrangler.toml without the table [vars.NARTHEX]`);
}

/** The nearest wrangler.toml upwards, as wrangler finds it, unless it is another Worker's. */
export function findSettingsFile(folder: string): string | undefined {
  const file = join(folder, "wrangler.toml");
  if (existsSync(file) && settingsInWrangler(readTomlFile(file), file) !== undefined) return file;
  for (const other of ["wrangler.json", "wrangler.jsonc"].map((name) => join(folder, name))) {
    if (existsSync(other) && readFileSync(other, "utf8").includes('"NARTHEX"')) {
      throw misconfigured(
        `the settings in ${other} are not read; give them as TOML, with --config`,
      );
    }
  }
  const parent = dirname(folder);
  return existsSync(file) || parent === folder ? undefined : findSettingsFile(parent);
}

/** Settings that would be passed over are an error, since a cache might end up public. */
function settingsInWrangler(table: Table, file: string): unknown {
  const stray = Object.keys(ConfigSchema.shape).find((key) => key in table);
  if (stray) throw misconfigured(`${file}: ${stray} belongs under vars.NARTHEX in a wrangler.toml`);
  const own = variableIn(table);
  const names = [
    ...Object.keys(table),
    ...Object.keys(table.vars ?? {}).filter((key) => key !== "NARTHEX"),
  ];
  const slip = names.find((name) => name.toUpperCase() === "NARTHEX");
  if (slip) throw misconfigured(`${file}: the table ${slip} is not read; call it vars.NARTHEX`);
  const misplaced = cachesOutside(table) ?? (own === undefined ? undefined : settingBeside(table));
  if (misplaced) {
    throw misconfigured(`${file}: ${misplaced} is not read; settings belong under vars.NARTHEX`);
  }
  if (Object.keys(own ?? {}).length === 0 && Object.values(table.env ?? {}).some(variableIn)) {
    throw misconfigured(
      `${file}: the settings of an [env] are not read; move them to vars.NARTHEX`,
    );
  }
  return own;
}

/** The name of a table of caches that is under no vars.NARTHEX. */
function cachesOutside(table: Table, path: readonly string[] = []): string | undefined {
  for (const [key, value] of Object.entries(table)) {
    const name = [...path, key].join(".");
    if (!isTable(value) || /^(env\.[^.]+\.)?vars\.NARTHEX$/.test(name)) continue;
    const found = key === "caches" ? name : cachesOutside(value, [...path, key]);
    if (found) return found;
  }
  return undefined;
}

/** Only in our own file: another Worker may well have a variable called `prefix`. */
function settingBeside({ vars }: Table): string | undefined {
  const isOurs = (key: string, value: unknown): boolean =>
    key in ConfigSchema.shape || key === "private" || (isTable(value) && "private" in value);
  const found = Object.entries(vars ?? {}).find(
    ([key, value]) => key !== "NARTHEX" && isOurs(key, value),
  );
  return found && `vars.${found[0]}`;
}

function isTable(value: unknown): value is Table {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function variableIn(table: unknown): unknown {
  return (table as { vars?: Table } | undefined)?.vars?.NARTHEX;
}

function misconfigured(message: string): NarthexError {
  return new NarthexError("misconfigured", message);
}
