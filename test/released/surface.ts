import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { parse as parseYaml } from "yaml";
import { z } from "zod";
import { ROUTES } from "../../functions/routes.ts";
import { PROJECT_ROOT } from "../../infra/local/project.ts";
import { SERVER_COMMANDS } from "../../infra/server-commands.ts";
import { createProgram } from "../../src/cli/program.ts";
import { NarthexClient } from "../../src/client/index.ts";
import { ConfigSchema } from "../../src/config/schema.ts";
import { BUILT_IN_TYPES } from "../../src/config/service-types.ts";

const read = (file) => readFileSync(join(PROJECT_ROOT, file), "utf8");

/** All that a user's program or script can depend on, one line each. */
export async function surface() {
  const lines = [
    ...(await packageExports()),
    ...clientMethods(),
    ...commands((await createProgram(SERVER_COMMANDS, "0")).program, "command"),
    ...keysOf(ConfigSchema, "setting "),
    ...serviceTypes(),
    ...ROUTES.map(({ method, path }) => `route ${method} ${path}`),
    ...Object.keys(parseYaml(read("infra/action/action.yml")).inputs).map(
      (name) => `action ${name}`,
    ),
    ...namesIn(read("infra/terraform/variables.tf"), /^variable "(\w+)"/gm).map(
      (name) => `terraform ${name}`,
    ),
    ...namesIn(read("infra/terraform/outputs.tf"), /^output "(\w+)"/gm).map(
      (name) => `terraform output ${name}`,
    ),
  ];
  return [...new Set(lines)].sort();
}

function namesIn(text, pattern) {
  return Array.from(text.matchAll(pattern), ([, name]) => name);
}

async function packageExports() {
  const lines = [];
  for (const [entry, { default: built }] of Object.entries(
    JSON.parse(read("package.json")).exports,
  )) {
    const name = entry.replace(".", "narthex");
    lines.push(`export ${name}`);
    if (!built) continue;
    const file = built.replace(/^\.\/dist\/(.*)\.js$/, "$1.ts");
    const values = await import(join(PROJECT_ROOT, file));
    for (const each of declaredExports(file)) lines.push(`export ${name} ${each}`);
    for (const [each, value] of Object.entries(values)) {
      const owner = `${name} ${each}`;
      lines.push(`value ${owner}`, ...methodsOf(value?.prototype, owner));
      if (typeof value === "function") lines.push(...staticsOf(value, owner));
    }
  }
  return lines;
}

/** Types leave no trace at run time, so they are read from the source. */
function declaredExports(file) {
  const source = read(file);
  const listed = namesIn(source, /^export (?:type )?\{([^}]*)\}/gm);
  return [
    ...namesIn(
      source,
      /^export (?:abstract |async )?(?:function\*?|const|class|interface|type) (\w+)/gm,
    ),
    ...listed.flatMap((list) => namesIn(list, /(\w+)\s*(?:,|$)/g)),
    ...namesIn(source, /^export (?:type )?\* from "(.*)"/gm).flatMap((other) =>
      declaredExports(join(dirname(file), other)),
    ),
  ];
}

function methodsOf(prototype, owner) {
  const names = Object.getOwnPropertyNames(prototype ?? {}).filter(
    (name) => name !== "constructor",
  );
  return names.map((name) => `method ${owner}.${name}`);
}

function staticsOf(type, owner) {
  const names = Object.getOwnPropertyNames(type).filter((name) => typeof type[name] === "function");
  return names.map((name) => `static ${owner}.${name}`);
}

function clientMethods() {
  const client = new NarthexClient({ url: "http://127.0.0.1" });
  return Object.entries(client)
    .filter(([, group]) => typeof group === "object")
    .flatMap(([name, group]) => methodsOf(Object.getPrototypeOf(group), `client.${name}`))
    .concat(methodsOf(client.castore.blobs, "client.castore.blobs"))
    .concat(methodsOf(client.castore.directories, "client.castore.directories"));
}

function commands(command, parent) {
  const name = `${parent} ${command.name()}`;
  const flags = command.options.flatMap(({ short, long }) => [short, long]).filter(Boolean);
  return [
    name,
    ...command.aliases().map((alias) => `${parent} ${alias}`),
    ...flags.map((flag) => `${name} ${flag}`),
    ...command.options.flatMap(({ long, argChoices = [] }) =>
      argChoices.map((choice) => `${name} ${long} = ${choice}`),
    ),
    ...command.commands.flatMap((each) => commands(each, name)),
  ];
}

function keysOf(schema, prefix) {
  const walk = ({ properties = {}, items, additionalProperties, enum: choices = [] }, at) => [
    ...Object.entries(properties).flatMap(([key, each]) => [
      at + key,
      ...walk(each, `${at}${key}.`),
    ]),
    ...(items ? walk(items, at) : []),
    ...(additionalProperties ? walk(additionalProperties, `${at}*.`) : []),
    ...choices.map((choice) => `${at.slice(0, -1)} = ${choice}`),
  ];
  return walk(z.toJSONSchema(schema, { io: "input", unrepresentable: "any" }), prefix);
}

/** A type shows its options only by checking them, so it is stopped there. */
function serviceTypes() {
  const lines = [];
  const checked = new Error("checked");
  for (const [name, { fromAddress: _, ...builders }] of Object.entries(BUILT_IN_TYPES)) {
    for (const [kind, build] of Object.entries(builders)) {
      const check = (schema) => {
        lines.push(`service ${kind} ${name}`, ...keysOf(schema, `service ${kind} ${name} `));
        throw checked;
      };
      try {
        build({}, { check });
      } catch (error) {
        if (error !== checked) throw error;
      }
    }
  }
  return lines;
}
