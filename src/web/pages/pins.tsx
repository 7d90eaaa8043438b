import type { Child, FC } from "hono/jsx";
import { z } from "zod";
import { HOUR } from "../../codec/clock.ts";
import { doubtAbout, doubtAboutClosure } from "../../config/doubts.ts";
import { PageQuery } from "../../contract/fields.ts";
import { SetPinSchema } from "../../contract/retention.ts";
import { textual } from "../../contract/values.ts";
import { PIN_ROUTES } from "../../http/api/pins.ts";
import { takePage } from "../../http/paging.ts";
import type { Route } from "../../http/route.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { hashPart } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import type { PinName } from "../../store/retention/pin.ts";
import {
  isInForce,
  type Pin,
  parsePinName,
  pathPins,
  presentTargets,
} from "../../store/retention/pin.ts";
import { type Draft, draftOf, lifetimeIn, numberIn, readField, textIn } from "../draft.ts";
import { Choice, Form, TextField } from "../fields.tsx";
import { apiRoute, form } from "../form.ts";
import { cacheLink } from "../links.ts";
import type { Visit } from "../page.tsx";
import { page } from "../page.tsx";
import { Badge, By, Card, Empty, Mention, Pager, Time } from "../parts.tsx";
import { done } from "../render.tsx";

/** Each costs a read. */
const PINS_A_PAGE = 50;
const PINS_GLIMPSED = 5;

type Named = { name: PinName; value: Pin<StorePath> };

const WHAT_PINS_DO = "A pin keeps a path and all that it depends on from expiring.";

/** `seen` are the pins that the page shows. With `isAll`, it shows that there is no other. */
const PinForm: FC<{
  cache: Cache;
  draft: Draft;
  seen: readonly Named[];
  isAll: boolean;
  mayRelease: boolean;
}> = ({ cache, draft, seen, isAll, mayRelease }) => (
  <Card title="Pin a path">
    <Form
      action={cacheLink(cache, "pins")}
      values={{
        ...Object.fromEntries(
          seen.map(({ name, value }) => [`at.${name}`, hashPart(value.target)]),
        ),
        ...(isAll && { all: "" }),
      }}
      button="Pin"
    >
      <div class="fields">
        <TextField
          draft={draft}
          name="name"
          label="Name"
          isRequired
          hint="A name that is in use moves that pin to the new path."
        />
        <TextField
          draft={draft}
          name="path"
          label="Path"
          isRequired
          hint="A store path, or its hash."
        />
        <TextField
          draft={draft}
          name="keep"
          label="Targets to keep"
          placeholder="As before, or 1"
          hint="With 3, the two paths that it pointed at before stay too."
        />
        <TextField
          draft={draft}
          name="expiresInSeconds"
          label="Lifetime"
          placeholder="For ever"
          hint="Such as 30d."
        />
        {mayRelease && (
          <Choice
            draft={draft}
            name="protection"
            label="Protection"
            options={[
              ["", "As before, or none"],
              ["on", "Changing it needs release"],
              ["off", "Any writer can move it"],
            ]}
          />
        )}
      </div>
    </Form>
  </Card>
);

const PinRow: FC<{ cache: Cache; pin: Named; isMember: boolean; mayRemove: boolean }> = (props) => {
  const {
    cache,
    pin: { name, value: pin },
  } = props;
  const [, ...earlier] = presentTargets(pin);
  return (
    <tr>
      <td>
        <a class="pin" href={cacheLink(cache, `pins/${name}`)}>
          <strong>{name}</strong>
        </a>{" "}
        <Mention cache={cache} path={pin.target} /> {pin.isProtected && <Badge kind="protected" />}
        <p class="reason">
          Pinned <Time clock={cache.store.clock} time={pin.pinnedAt} />
          {props.isMember && <By author={pin.pinnedBy} />}.<PinTerms cache={cache} pin={pin} />
        </p>
        {earlier.map((path) => (
          <p class="reason">
            <Mention cache={cache} path={path} />
          </p>
        ))}
      </td>
      {props.mayRemove && (
        <td class="number">
          <a
            class="button small"
            href={cacheLink(cache, `pins/${name}`)}
            aria-label={`Unpin ${name}…`}
          >
            Unpin…
          </a>
        </td>
      )}
    </tr>
  );
};

export const PinTerms: FC<{ cache: Cache; pin: Pin<StorePath> }> = ({
  cache: {
    store: { clock },
  },
  pin,
}) => (
  <>
    {pin.expiresAt !== undefined && (
      <>
        {isInForce(pin, clock.now()) ? " Expires " : " Expired "}
        <Time clock={clock} time={pin.expiresAt} />.
      </>
    )}
    {(pin.keep ?? 1) > 1 && ` Keeps its last ${pin.keep} targets.`}
  </>
);

/** Setting a pin ends its lifetime, so one that is only being changed keeps what is left of that. */
function valuesOf({ target, expiresAt = 0 }: Pin<StorePath>, now: number): Record<string, string> {
  return {
    path: target,
    expiresInSeconds: expiresAt > now ? `${Math.ceil((expiresAt - now) / HOUR)}h` : "",
  };
}

/** What the API allows. Without a pin, that is for a new one. */
export async function mayPin(
  { cache, caller }: Pick<Visit, "cache" | "caller">,
  pin?: Pin<StorePath>,
): Promise<boolean> {
  if (await caller.may("release", cache.settings)) return true;
  return !pin?.isProtected && caller.may("write", cache.settings);
}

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
                <Mention cache={cache} path={value.target} />
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </Card>
  );
}

export const PINS_PAGE = page({
  path: "/-/:cache/pins",
  summary: "A cache's pins",
  query: PageQuery.pick({ after: true }).extend({
    path: z.string().default(""),
    name: textual(parsePinName).optional(),
  }),
  async show({ cache, caller, query, url }, refused) {
    const { items, next } = await takePage(
      pathPins(cache).scan(query),
      PINS_A_PAGE,
      ({ name }) => name,
    );
    const mayRemove = await caller.may("delete", cache.settings);
    const mayRelease = await caller.may("release", cache.settings);
    const isMember = await caller.isMember(cache.settings);
    const { path, name = "" } = query;
    const named = name && (await pathPins(cache).get(name));
    const seen = name && named ? [...items, { name, value: named }] : items;
    const draft = draftOf("pin", refused, {
      name,
      path,
      ...(named && valuesOf(named, cache.store.clock.now())),
    });
    const body = (
      <>
        <div class="heading">
          <h1>Pins</h1>
          <p class="muted">{WHAT_PINS_DO}</p>
        </div>
        {(await mayPin({ cache, caller })) && (
          <PinForm
            cache={cache}
            draft={draft}
            seen={seen}
            isAll={!query.after && !next}
            mayRelease={mayRelease}
          />
        )}
        <div class="card">
          {items.length === 0 && <Empty title="Nothing is pinned" />}
          <table>
            <tbody>
              {items.map((pin) => (
                <PinRow
                  cache={cache}
                  pin={pin}
                  isMember={isMember}
                  mayRemove={mayRemove && (mayRelease || !pin.value.isProtected)}
                />
              ))}
            </tbody>
          </table>
        </div>
        <Pager url={url} next={next} />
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
    api: apiRoute(PIN_ROUTES, "PUT", "/caches/:cache/pins/:name"),
    page: PINS_PAGE,
    async submit({ values, param, callApi }) {
      const name = readField(values, "name", parsePinName);
      const protection = textIn(values, "protection");
      const body = {
        path: textIn(values, "path") ?? "",
        keep: numberIn(values, "keep"),
        expiresInSeconds: lifetimeIn(values, "expiresInSeconds"),
        protected: protection && protection === "on",
        ifAt: values.get(`at.${name}`) ?? (values.has("all") ? null : undefined),
      };
      const pin = SetPinSchema.parse(await callApi({ params: { name }, body }));
      return done("pinned", cacheLink({ name: param("cache") }, "pins"), [
        doubtAbout(values.get("expiresInSeconds") ?? ""),
        doubtAboutClosure(pin),
      ]);
    },
  }),
];
