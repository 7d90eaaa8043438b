import type { FC } from "hono/jsx";
import { doubtAboutClosure } from "../../config/doubts.ts";
import { SetPinSchema } from "../../contract/retention.ts";
import { PIN_ROUTES } from "../../http/api/pins.ts";
import type { Route } from "../../http/route.ts";
import type { StorePath } from "../../nix/store-path.ts";
import { hashPart, namePart } from "../../nix/store-path.ts";
import type { Cache } from "../../store/cache.ts";
import { requirePin } from "../../store/retention/path-pins.ts";
import type { Pin } from "../../store/retention/pin.ts";
import {
  momentsOf,
  parsePinName,
  presentTargets,
  targetBefore,
} from "../../store/retention/pin.ts";
import { textIn } from "../draft.ts";
import { Form } from "../fields.tsx";
import { apiRoute, form } from "../form.ts";
import { cacheLink } from "../links.ts";
import { page } from "../page.tsx";
import { Badge, By, Card, Mention, Rows, Time } from "../parts.tsx";
import { done } from "../render.tsx";
import { mayPin, PINS_PAGE, PinTerms } from "./pins.tsx";

const API_PATH = "/caches/:cache/pins/:name";

const History: FC<{ cache: Cache; pin: Pin<StorePath>; isMember: boolean }> = ({
  cache,
  pin,
  isMember,
}) => (
  <Card title="Its targets, newest first">
    <Rows
      items={momentsOf(pin).map(({ target, pinnedAt, pinnedBy, isUndone }) => (
        <>
          <Mention cache={cache} path={target} />{" "}
          {isUndone ? (
            <Badge kind="undone" />
          ) : (
            presentTargets(pin).includes(target) && <Badge kind="kept" />
          )}
          <p class="reason">
            Pinned <Time clock={cache.store.clock} time={pinnedAt} />
            {isMember && <By author={pinnedBy} />}.
          </p>
        </>
      ))}
    />
  </Card>
);

const PIN_PAGE = page({
  path: "/-/:cache/pins/:name",
  summary: "A pin's history, with forms that roll it back and remove it",
  async show(visit) {
    const { cache, caller } = visit;
    const name = parsePinName(visit.param("name"));
    const pin = await requirePin(cache, name);
    const values = { name, at: hashPart(pin.target) };
    const before = targetBefore(pin);
    const mayMove = await mayPin(visit, pin);
    const mayRemove = (await caller.may("delete", cache.settings)) && (!pin.isProtected || mayMove);
    const body = (
      <>
        <div class="heading">
          <h1>
            The pin {name} {pin.isProtected && <Badge kind="protected" />}
          </h1>
          <p class="muted">
            <PinTerms cache={cache} pin={pin} />{" "}
            {mayMove && (
              <a href={`${cacheLink(cache, "pins")}?${new URLSearchParams({ name })}`}>
                Move or change it…
              </a>
            )}
          </p>
        </div>
        {mayRemove && (
          <Card title={`Unpin ${name}?`}>
            <Form
              action={cacheLink(cache, "pins/remove")}
              values={values}
              button="Unpin"
              isDangerous
            >
              <p>
                Its history goes too. {namePart(pin.target)} can then expire or be deleted, and
                machines that follow the pin stop updating.
              </p>
            </Form>
          </Card>
        )}
        {mayMove && before && (
          <Card title={`Go back to ${namePart(before)}?`}>
            <Form
              action={cacheLink(cache, `pins/${name}/rollback`)}
              values={values}
              button="Roll back"
            >
              <p>
                {namePart(pin.target)} is then no longer kept. Another rollback goes back further.
              </p>
            </Form>
          </Card>
        )}
        <History cache={cache} pin={pin} isMember={await caller.isMember(cache.settings)} />
      </>
    );
    return { title: `${name} · Pins`, section: "Pins", body };
  },
});

export const PIN_PAGE_ROUTES: readonly Route[] = [
  PIN_PAGE,
  form({
    path: `${PIN_PAGE.path}/rollback`,
    summary: "Moves a pin back to its target before",
    api: apiRoute(PIN_ROUTES, "POST", `${API_PATH}/rollback`),
    page: PIN_PAGE,
    async submit({ values, param, callApi }) {
      const pin = SetPinSchema.parse(await callApi({ body: { ifAt: textIn(values, "at") } }));
      return done("rolled-back", cacheLink({ name: param("cache") }, `pins/${pin.name}`), [
        doubtAboutClosure(pin),
      ]);
    },
  }),
  form({
    path: `${PINS_PAGE.path}/remove`,
    summary: "Removes a pin",
    api: apiRoute(PIN_ROUTES, "DELETE", API_PATH),
    page: PINS_PAGE,
    async submit({ values, param, callApi }) {
      await callApi({
        params: { name: textIn(values, "name") ?? "" },
        query: { ifAt: textIn(values, "at") },
      });
      return done("unpinned", cacheLink({ name: param("cache") }, "pins"));
    },
  }),
];
