import { KiB, toText } from "../codec/bytes.ts";
import { validate } from "../codec/json.ts";
import { collect } from "../codec/streams.ts";
import { invalid, type NarthexError } from "../errors.ts";
import { errorResponse, statusOf } from "../http/errors.ts";
import { readRawBody } from "../http/request-body.ts";
import { type Call, type Method, type Route, route } from "../http/route.ts";
import { allCaches } from "../http/services.ts";
import { problemOf } from "./draft.ts";
import { once, repeated } from "./once.ts";
import type { Page } from "./page.tsx";
import { isRefusal, refusalPage } from "./pages/refusal.tsx";
import { render, type Setting, type View } from "./render.tsx";

export const FORM_TYPE = "application/x-www-form-urlencoded";

/** Room for a cache's largest settings twice, with escapes. */
const MAX_FORM_BYTES = 64 * KiB;

/** What a form gives its API route. Parameters that both their paths have need not be named. */
interface Order {
  readonly params?: Readonly<Record<string, string>>;
  readonly query?: Readonly<Record<string, string | undefined>>;
  readonly body?: unknown;
}

export interface Submission extends Call {
  readonly values: URLSearchParams;
  /** Runs the API route, and returns its result. */
  callApi(order: Order): Promise<unknown>;
}

export interface FormSpec {
  /** As its page knows it, if it has fields. */
  readonly name?: string;
  readonly path: string;
  readonly summary: string;
  /** The route that does the work. The form needs whatever that does. */
  readonly api?: Route;
  /** Shown again, with what was typed, if the form is refused. */
  readonly page: Page;
  readonly maxBytes?: number;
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
      // The first of two clicks may have taken away the permission that the second needs.
      const values = await readValues(spec, request).catch(() => new URLSearchParams());
      return (await repeated(call, values)) ?? refusalPage(await settingOf(page, call), error);
    },
    async handle(call) {
      let values = new URLSearchParams();
      const answer = async (): Promise<Response> => {
        const callApi = (order: Order): Promise<unknown> => sendTo(api, call, order);
        const result = await spec.submit({ ...call, values, callApi });
        return result instanceof Response ? result : render(await settingOf(page, call), result);
      };
      try {
        values = await readValues(spec, call.request);
        return await (api ? once(call, values, answer) : answer());
      } catch (error) {
        if (!isRefusal(error)) throw error;
        return showAgain(spec, call, values, error);
      }
    },
  });
}

async function readValues(
  { maxBytes = MAX_FORM_BYTES }: FormSpec,
  request: Request,
): Promise<URLSearchParams> {
  const bytes = await collect(readRawBody(request).stream, maxBytes, "the form");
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
  { name = "", page }: FormSpec,
  call: Call,
  values: URLSearchParams,
  error: NarthexError,
): Promise<Response> {
  const setting = await settingOf(page, call);
  const draft = { form: name, values, problem: problemOf(error, values) };
  try {
    const view = await page.view({ ...call, url: new URL(setting.address, call.url) }, draft);
    return view instanceof Response
      ? errorResponse(call.request, error)
      : await render(setting, { ...view, status: statusOf(error), problem: draft.problem });
  } catch (other) {
    // Whoever may use a form may not always see its page.
    if (isRefusal(other)) return refusalPage(setting, error);
    throw other;
  }
}

async function settingOf(
  page: Page,
  call: Omit<Call, "cache" | "query" | "body">,
): Promise<Setting> {
  const cache = (await allCaches(call)).find(({ name }) => name === call.param("cache"));
  const address = page.path.replace(/:(\w+)/g, (_, name) => encodeURIComponent(call.param(name)));
  return { ...call, cache, address, cacheName: call.param("cache") };
}
