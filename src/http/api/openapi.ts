import { z } from "zod";
import { CACHE_ACTIONS } from "../../contract/permissions.ts";
import { type Access, type Route, route } from "../route.ts";

const API_ROOT = "/api/v1";

/** `:name`, with Hono's optional `{pattern}`, which may itself hold one level of braces. */
const PARAMETER = /:(\w+)(?:\{(?:[^{}]|\{[^{}]*\})*\})?/g;

type Json = Record<string, unknown>;

const ERROR_RESPONSE = {
  description: "One line that says what went wrong",
  headers: {
    "Narthex-Error": { description: "A code, such as not-found", schema: { type: "string" } },
  },
  content: { "text/plain": { schema: { type: "string" } } },
};

/** An OpenAPI 3.1 description of those routes that are under /api/v1. */
export function describeApi(routes: readonly Route[], origin: string): Json {
  const paths: Record<string, Json> = {};
  for (const each of routes) {
    if (!each.path.startsWith(`${API_ROOT}/`)) continue;
    const template = each.path.replace(PARAMETER, "{$1}").replace(/\/$/, "");
    paths[template] ??= {};
    // As in routing, the first wins.
    paths[template][each.method.toLowerCase()] ??= describeOperation(each, template);
  }
  return {
    openapi: "3.1.0",
    info: { title: "Narthex", version: "1", description: "A deduplicating Nix binary cache" },
    servers: [{ url: origin }],
    paths,
    components: {
      responses: { Error: ERROR_RESPONSE },
      securitySchemes: {
        bearer: { type: "http", scheme: "bearer" },
        basic: { type: "http", scheme: "basic", description: "The token is the password" },
      },
    },
  };
}

function describeOperation(each: Route, template: string): Json {
  const { method, access, summary, query, body, result, accepts, produces } = each;
  const words = template.slice(API_ROOT.length).replaceAll("{", "by/").match(/\w+/g) ?? [];
  const inPath = Array.from(template.matchAll(/\{(\w+)\}/g), ([, name]) => ({
    name,
    in: "path",
    required: true,
    schema: { type: "string" },
  }));
  const request = contentOf(body && jsonSchema(body, "input"), accepts);
  const answer = contentOf(result && jsonSchema(result, "output"), produces);
  // Only the handler knows the status of an answer that is not JSON.
  const status = result ? (each.status ?? 200) : "2XX";
  const isOpen = access === "anyone" || access === "read";
  return {
    operationId: method.toLowerCase() + words.map(capitalised).join(""),
    summary,
    description: [access, each.alsoNeeds]
      .flatMap((need) => (need ? describeAccess(need) : []))
      .join(" "),
    tags: words.slice(0, 1),
    security: [{ bearer: [] }, { basic: [] }, ...(isOpen ? [{}] : [])],
    parameters: [...inPath, ...(query ? queryParameters(query) : [])],
    requestBody: request && { content: request },
    responses: {
      [status]: { description: "Success", content: answer },
      default: { $ref: "#/components/responses/Error" },
    },
  };
}

function queryParameters(query: z.ZodType): Json[] {
  const { properties = {}, required = [] } = jsonSchema(query, "input");
  return Object.entries(properties).map(([name, schema]) => ({
    name,
    in: "query",
    required: required.includes(name),
    description: typeof schema === "object" ? schema.description : undefined,
    schema,
  }));
}

function contentOf(json: Json | undefined, mediaType: string | undefined): Json | undefined {
  if (!json && !mediaType) return undefined;
  return {
    ...(mediaType && { [mediaType]: {} }),
    ...(json && { "application/json": { schema: json } }),
  };
}

function jsonSchema(schema: z.ZodType, io: "input" | "output"): z.core.JSONSchema.BaseSchema {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, { io, unrepresentable: "any" });
  return rest;
}

function describeAccess(access: Access): string {
  if (access === "anyone") return "Open to anyone. The answer holds only what the caller may see.";
  if (access === "oidc") return "Needs an OIDC token that a rule matches.";
  if (access === "manage") return "Needs `admin` or `admin:<cache>`.";
  if (access === "some-admin")
    return "Needs `admin`, or `admin:<cache>` for what is about that cache.";
  if (access === "member") return "Needs a permission on the cache, even if that is public.";
  if (access === "read") return "Needs `read:<cache>` if the cache is private.";
  const isAboutCache = CACHE_ACTIONS.some((action) => action === access);
  return `Needs \`${access}${isAboutCache ? ":<cache>" : ""}\`.`;
}

function capitalised(word: string): string {
  return word.charAt(0).toUpperCase() + word.slice(1);
}

/** `routes` is a function so that the list can hold this route too. */
export function openApiRoute(routes: () => readonly Route[]): Route {
  return route({
    method: "GET",
    path: `${API_ROOT}/openapi.json`,
    access: "anyone",
    summary: "This description",
    produces: "application/json",
    handle: async ({ url }) => Response.json(describeApi(routes(), url.origin)),
  });
}
