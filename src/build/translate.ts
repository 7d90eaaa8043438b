import type { Node } from "../castore/node.ts";
import { EMPTY, toText, utf8 } from "../codec/bytes.ts";
import {
  type Attributes,
  attributesOf,
  listAttribute,
  structuredAttributesOf,
} from "../nix/derivation/attributes.ts";
import { bytesOf, sortedByKey, textOf, toByteString } from "../nix/derivation/byte-string.ts";
import type { Derivation } from "../nix/derivation/derivation.ts";
import { formatExactJson } from "../nix/derivation/exact-json.ts";
import { outputPlaceholder } from "../nix/derivation/paths.ts";
import { hashOf } from "../nix/hash.ts";
import { toNix32 } from "../nix/nix32.ts";
import { absolutePath, hashPart, type StoreDir, type StorePath } from "../nix/store-path.ts";
import { checkTranslatable, knownOutputPaths } from "./features.ts";
import type { BuildRequest } from "./request.ts";
import { formatShellAttributes } from "./shell-attributes.ts";
import { validateBuildRequest } from "./validation.ts";

const BUILD_DIR = "build";
const BUILD_DIR_VARIABLES = ["NIX_BUILD_TOP", "PWD", "TEMP", "TEMPDIR", "TMP", "TMPDIR"];

/** `inputs` has the root of each path in the closure of the derivation's inputs. */
export function translateDerivation(
  derivation: Derivation,
  inputs: ReadonlyMap<StorePath, Node>,
  storeDir: StoreDir,
): BuildRequest {
  checkTranslatable(derivation);
  const outputs = knownOutputPaths(derivation);
  const locations = new Map(
    Array.from(outputs, ([name, path]) => [name, absolutePath(path, storeDir)]),
  );
  const fill = (bytes: Uint8Array): Uint8Array => fillPlaceholders(bytes, locations);
  const env = new Map(Array.from(derivation.env, ([key, value]) => [key, fill(value)]));
  const isFixed = derivation.outputs.get("out")?.kind === "fixed";

  const environment = new Environment(storeDir);
  const structured = structuredAttributesOf({ env });
  if (structured) environment.addStructured(structured, locations);
  else environment.addPlain(env);
  if (isFixed) environment.blank(listAttribute(attributesOf({ env }), "impureEnvVars") ?? []);

  const sortedInputs = [...inputs].sort(([a], [b]) => (a < b ? -1 : 1));
  const inputsDir = storeDir.slice(1);
  return validateBuildRequest({
    inputs: sortedInputs.map(([path, node]) => ({ name: utf8(path), node })),
    commandArgs: [derivation.builder, ...derivation.args].map((arg) => toText(fill(arg))),
    workingDir: BUILD_DIR,
    scratchPaths: [BUILD_DIR, inputsDir].sort(),
    inputsDir,
    outputs: Array.from(locations.values(), (location) => location.slice(1)),
    environmentVars: sorted(environment.variables).map(([key, value]) => ({ key, value })),
    constraints: {
      system: derivation.system,
      minMemory: 0,
      availableRoPaths: [],
      networkAccess: isFixed,
      provideBinSh: true,
    },
    additionalFiles: sorted(environment.files).map(([path, contents]) => ({ path, contents })),
    refscanNeedles: [...outputs.values(), ...sortedInputs.map(([path]) => path)].map(hashPart),
  });
}

/** The variables and files through which a builder learns of its derivation. */
class Environment {
  readonly variables = new Map<string, Uint8Array>();
  readonly files = new Map<string, Uint8Array>();

  constructor(storeDir: StoreDir) {
    const defaults = {
      HOME: "/homeless-shelter",
      NIX_BUILD_CORES: "0",
      NIX_LOG_FD: "2",
      NIX_STORE: storeDir,
      PATH: "/path-not-set",
      TERM: "xterm-256color",
    };
    for (const [key, value] of Object.entries(defaults)) this.variables.set(key, utf8(value));
    for (const key of BUILD_DIR_VARIABLES) this.variables.set(key, utf8(`/${BUILD_DIR}`));
  }

  /** As in Nix, a name in `passAsFile` that has no value is passed over. */
  addPlain(env: ReadonlyMap<string, Uint8Array>): void {
    const asFiles = new Set(listAttribute(attributesOf({ env }), "passAsFile"));
    for (const [key, value] of sorted(env)) {
      if (!asFiles.has(toByteString(key))) this.variables.set(key, value);
      else this.#addFile(`${key}Path`, `.attr-${toNix32(hashOf(utf8(key)).digest)}`, value);
    }
  }

  addStructured(attributes: Attributes, locations: ReadonlyMap<string, string>): void {
    const outputs = Array.from(locations, ([name, location]) => [name, toByteString(location)]);
    const all = { ...attributes, outputs: Object.fromEntries(outputs) };
    this.#addFile("NIX_ATTRS_JSON_FILE", ".attrs.json", formatExactJson(all));
    this.#addFile("NIX_ATTRS_SH_FILE", ".attrs.sh", formatShellAttributes(all));
  }

  /** What Nix does with `impureEnvVars` that its own environment lacks. */
  blank(names: readonly string[]): void {
    for (const name of names) this.variables.set(textOf(name), EMPTY);
  }

  #addFile(variable: string, name: string, contents: Uint8Array): void {
    this.files.set(`${BUILD_DIR}/${name}`, contents);
    this.variables.set(variable, utf8(`/${BUILD_DIR}/${name}`));
  }
}

function fillPlaceholders(bytes: Uint8Array, locations: ReadonlyMap<string, string>): Uint8Array {
  let text = toByteString(bytes);
  for (const [name, location] of locations) {
    text = text.replaceAll(outputPlaceholder(name), () => toByteString(location));
  }
  return bytesOf(text);
}

function sorted<T>(map: ReadonlyMap<string, T>): [string, T][] {
  return sortedByKey(map).map(([key, value]) => [textOf(key), value]);
}
