import { z } from "zod";
import { KiB, toText } from "../codec/bytes.ts";
import { SECOND } from "../codec/clock.ts";
import { validate } from "../codec/json.ts";
import { collect } from "../codec/streams.ts";
import { Duration } from "../config/schema.ts";
import { invalid, type NarthexError } from "../errors.ts";
import { errorResponse, statusOf } from "../http/errors.ts";
import { readRawBody } from "../http/request-body.ts";
import { type Call, type Method, type Route, route } from "../http/route.ts";
import { allCaches } from "../http/services.ts";
import { type Draft, textIn } from "./draft.ts";
import type { Page } from "./page.tsx";
import { isRefusal, refusalPage } from "./pages/refusal.tsx";
import { render, type Setting, type View } from "./render.tsx";

export const FORM_TYPE = "application/x-www-form-urlencoded";

/** Room for a cache's largest settings twice, with escapes. */
const MAX_FORM_BYTES = 64 * KiB;

/** What a form gives its API route. Parameters that both their paths have need not be named. */
interface Order {
  readonly params?: Readonly<Record<string, string>>;
  readonly query?: Readonly<Record<string, string>>;
  readonly body?: unknown;
}

export interface Submission extends Call {
  readonly values: URLSearchParams;
  /** Runs the API route, and returns its result. */
  callApi(order: Order): Promise<unknown>;
}

export interface FormSpec {
  /** As its page knows it. */
  readonly name: string;
  readonly path: string;
  readonly summary: string;
  /** The route that does the work. The form needs whatever that does. */
  readonly api?: Route;
  /** Shown again, with what was typed, if the form is refused. */
  readonly page: Page;
  /** The labels of the fields that an error may name. */
  readonly labels?: Readonly<Record<string, string>>;
  submit(submission: Submission): Promise<Response | View>;
}

export function apiRoute(routes: readonly Route[], method: Method, path: string): Route {
  const found = routes.find((each) => each.method === method && each.path === `/api/v1${path}`);
  if (!found) throw new Error(`the API has no route ${method} ${path}`);
  return found;
}

export function form(spec: FormSpec): Route {
  const { path, summary, api, page } = spec;
  return route({
    method: "POST",
    path,
    summary,
    access: api?.access ?? "anyone",
    alsoNeeds: api?.alsoNeeds,
    orElse: api?.orElse,
    accepts: FORM_TYPE,
    isForm: true,
    async refuse(request, error, services, param) {
      if (!isRefusal(error)) throw error;
      const call = { ...services, request, url: new URL(request.url), param };
      return refusalPage(await settingOf(page, call), error);
    },
    async handle(call) {
      let values = new URLSearchParams();
      try {
        values = await readValues(call.request);
        const callApi = (order: Order): Promise<unknown> => sendTo(api, call, order);
        const result = await spec.submit({ ...call, values, callApi });
        return result instanceof Response ? result : render(await settingOf(page, call), result);
      } catch (error) {
        if (!isRefusal(error)) throw error;
        return showAgain(spec, call, values, error);
      }
    },
  });
}

async function readValues(request: Request): Promise<URLSearchParams> {
  const bytes = await collect(readRawBody(request).stream, MAX_FORM_BYTES, "the form");
  const type = request.headers.get("Content-Type") ?? "";
  if (!type.toLowerCase().startsWith(FORM_TYPE)) throw invalid(`a form is sent as ${FORM_TYPE}`);
  return new URLSearchParams(toText(bytes));
}

async function sendTo(api: Route | undefined, call: Call, order: Order): Promise<unknown> {
  if (!api) throw new Error("this form has no API route");
  return api.handle({
    ...call,
    param: (name) => order.params?.[name] ?? call.param(name),
    query: api.query && validate(api.query, order.query ?? {}, "the form"),
    body: api.body && validate(api.body, order.body ?? {}, "the form"),
  });
}

async function showAgain(
  { name, page, labels = {} }: FormSpec,
  call: Call,
  values: URLSearchParams,
  error: NarthexError,
): Promise<Response> {
  const setting = await settingOf(page, call);
  const draft = { form: name, values, problem: problemOf(error, labels) };
  try {
    const view = await page.view(call, draft);
    return view instanceof Response
      ? errorResponse(call.request, error)
      : await render(setting, view, { status: statusOf(error) });
  } catch (other) {
    // Whoever may use a form may not always see its page.
    if (isRefusal(other)) return refusalPage(setting, error);
    throw other;
  }
}

/** A schema names the key at fault, where a person needs the field's label. */
function problemOf(error: NarthexError, labels: Record<string, string>): Draft["problem"] {
  let { cause } = error;
  while (cause instanceof Error && !(cause instanceof z.ZodError) && cause.cause)
    ({ cause } = cause);
  const issue = cause instanceof z.ZodError ? cause.issues[0] : undefined;
  const field = issue?.path.map(String).findLast((key) => Object.hasOwn(labels, key));
  return field
    ? { field, message: `${labels[field]}: ${issue?.message}` }
    : { message: error.message };
}

async function settingOf(
  page: Page,
  call: Omit<Call, "cache" | "query" | "body">,
): Promise<Setting> {
  const cache = (await allCaches(call)).find(({ name }) => name === call.param("cache"));
  const address = page.path.replace(/:(\w+)/g, (_, name) => encodeURIComponent(call.param(name)));
  return { ...call, cache, address };
}

const LifetimeSchema = z.object({ expiresInSeconds: Duration.optional() });

/** The API counts seconds, and people write "90d". */
export function lifetimeIn(values: URLSearchParams): number | undefined {
  const given = { expiresInSeconds: textIn(values, "expiresInSeconds") };
  const { expiresInSeconds: duration } = validate(LifetimeSchema, given, "the form");
  return duration === undefined ? undefined : duration / SECOND;
}
