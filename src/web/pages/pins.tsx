import type { Child, FC } from "hono/jsx";
import { z } from "zod";
import { PageQuery } from "../../contract/fields.ts";
import { PIN_ROUTES } from "../../http/api/pins.ts";
import { takePage } from "../../http/paging.ts";
import type { Route } from "../../http/route.ts";
import type { StorePath } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import { isInForce, type Pin, pathPins, presentTargets } from "../../store/retention/pin.ts";
import { type Draft, draftOf, numberIn, textIn } from "../draft.ts";
import { ButtonForm, Form, Problem, TextField } from "../fields.tsx";
import { apiRoute, form, lifetimeIn } from "../form.ts";
import { cacheLink } from "../links.ts";
import { withOutcome } from "../outcomes.ts";
import { page } from "../page.tsx";
import { Card, Empty, Pager, PathLink, Time } from "../parts.tsx";
import { redirect } from "../render.tsx";

/** Each costs a read. */
const PINS_A_PAGE = 50;
const PINS_GLIMPSED = 5;

const API_PATH = "/caches/:cache/pins/:name";

const LABELS = {
  name: "Name",
  path: "Path",
  keep: "Targets to keep",
  expiresInSeconds: "Lifetime",
};

const WHAT_PINS_DO = "A pin keeps a path and all that it depends on from expiring.";

const PinRow: FC<{ cache: Cache; name: string; pin: Pin<StorePath>; mayRemove: boolean }> = (
  props,
) => {
  const { cache, name, pin } = props;
  const { clock } = cache.store;
  const [, ...earlier] = presentTargets(pin);
  return (
    <tr>
      <td>
        <strong class="pin">{name}</strong> <PathLink cache={cache} path={pin.target} />
        <p class="reason">
          Pinned <Time clock={clock} time={pin.pinnedAt} />.
          {pin.expiresAt !== undefined && (
            <>
              {isInForce(pin, clock.now()) ? " Expires " : " Expired "}
              <Time clock={clock} time={pin.expiresAt} />.
            </>
          )}
          {(pin.keep ?? 1) > 1 && ` Keeps its last ${pin.keep} targets.`}
        </p>
        {earlier.map((path) => (
          <p class="reason">
            <PathLink cache={cache} path={path} />
          </p>
        ))}
      </td>
      {props.mayRemove && (
        <td class="number">
          <ButtonForm
            action={cacheLink(cache, "pins/remove")}
            values={{ name }}
            label={`Unpin ${name}`}
          >
            Unpin
          </ButtonForm>
        </td>
      )}
    </tr>
  );
};

const PinForm: FC<{ cache: Cache; draft: Draft }> = ({ cache, draft }) => (
  <Card title="Pin a path">
    <Form action={cacheLink(cache, "pins")} draft={draft} button="Pin">
      <div class="fields">
        <TextField
          draft={draft}
          name="name"
          label={LABELS.name}
          isRequired
          hint="A name that is in use moves that pin to the new path."
        />
        <TextField
          draft={draft}
          name="path"
          label={LABELS.path}
          isRequired
          hint="A store path, or its hash."
        />
        <TextField
          draft={draft}
          name="keep"
          label={LABELS.keep}
          placeholder="As before, or 1"
          hint="With 3, the two paths that it pointed at before stay too."
        />
        <TextField
          draft={draft}
          name="expiresInSeconds"
          label={LABELS.expiresInSeconds}
          placeholder="For ever"
          hint="Such as 30d."
        />
      </div>
    </Form>
  </Card>
);

/** The first few, for the overview. */
export async function pinsCard(cache: Cache): Promise<Child> {
  const { items, next } = await takePage(pathPins(cache).scan(), PINS_GLIMPSED, ({ name }) => name);
  return (
    <Card title="Pins" aside={next && <a href={cacheLink(cache, "pins")}>Show all</a>}>
      {items.length === 0 && <Empty title="Nothing is pinned" />}
      <table>
        <tbody>
          {items.map(({ name, value }) => (
            <tr>
              <th scope="row">{name}</th>
              <td>
                <PathLink cache={cache} path={value.target} />
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </Card>
  );
}

const PINS_PAGE = page({
  path: "/-/:cache/pins",
  summary: "A cache's pins",
  query: PageQuery.pick({ after: true }).extend({ path: z.string().default("") }),
  async show({ cache, caller, query, url }, refused) {
    const { items, next } = await takePage(
      pathPins(cache).scan(query),
      PINS_A_PAGE,
      ({ name }) => name,
    );
    const mayRemove = await caller.may("delete", cache.settings);
    const mayPin = await caller.may("write", cache.settings);
    const body = (
      <>
        <div class="heading">
          <h1>Pins</h1>
          <p class="muted">{WHAT_PINS_DO}</p>
        </div>
        {mayPin && <PinForm cache={cache} draft={draftOf("pin", refused, { path: query.path })} />}
        <Problem draft={draftOf("unpin", refused)} />
        <div class="card">
          {items.length === 0 && <Empty title="Nothing is pinned" />}
          <table>
            <tbody>
              {items.map(({ name, value }) => (
                <PinRow cache={cache} name={name} pin={value} mayRemove={mayRemove} />
              ))}
            </tbody>
          </table>
        </div>
        <Pager url={new URL(cacheLink(cache, "pins") + url.search, url)} next={next} />
      </>
    );
    return { title: "Pins", section: "Pins", body };
  },
});

export const PINS_ROUTES: readonly Route[] = [
  PINS_PAGE,
  form({
    name: "pin",
    path: PINS_PAGE.path,
    summary: "Sets or moves a pin",
    api: apiRoute(PIN_ROUTES, "PUT", API_PATH),
    page: PINS_PAGE,
    labels: LABELS,
    async submit({ values, param, callApi }) {
      await callApi({
        params: { name: textIn(values, "name") ?? "" },
        body: {
          path: textIn(values, "path") ?? "",
          keep: numberIn(values, "keep"),
          expiresInSeconds: lifetimeIn(values),
        },
      });
      return redirect(withOutcome(cacheLink({ name: param("cache") }, "pins"), "pinned"));
    },
  }),
  form({
    name: "unpin",
    path: `${PINS_PAGE.path}/remove`,
    summary: "Removes a pin",
    api: apiRoute(PIN_ROUTES, "DELETE", API_PATH),
    page: PINS_PAGE,
    async submit({ values, param, callApi }) {
      await callApi({ params: { name: textIn(values, "name") ?? "" } });
      return redirect(withOutcome(cacheLink({ name: param("cache") }, "pins"), "unpinned"));
    },
  }),
];
