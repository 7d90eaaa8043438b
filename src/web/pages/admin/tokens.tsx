import type { FC } from "hono/jsx";
import { z } from "zod";
import { goneAmong } from "../../../auth/identity.ts";
import type { IssuedToken } from "../../../auth/token-registry.ts";
import type { Clock } from "../../../codec/clock.ts";
import { dateOf } from "../../../codec/clock.ts";
import type { CacheConfig } from "../../../config/cache.ts";
import { doubtAbout, doubtsAboutToken } from "../../../config/doubts.ts";
import { PageQuery } from "../../../contract/fields.ts";
import type { CacheRight } from "../../../contract/permissions.ts";
import { CACHE_RIGHTS } from "../../../contract/permissions.ts";
import { MintedTokenSchema, TokenIdSchema } from "../../../contract/tokens.ts";
import { notFound } from "../../../errors.ts";
import { mayGrant } from "../../../http/access.ts";
import { describeCache } from "../../../http/api/caches.ts";
import { manageableTokens, TOKEN_ROUTES } from "../../../http/api/tokens.ts";
import { takePage } from "../../../http/paging.ts";
import type { Route } from "../../../http/route.ts";
import { managedAmong, readableCaches } from "../../../http/services.ts";
import { type Draft, draftOf, FieldError, lifetimeIn, textIn, wordsIn } from "../../draft.ts";
import { Checkbox, Choice, Form, Group, TextField } from "../../fields.tsx";
import { apiRoute, form } from "../../form.ts";
import { minuteOf } from "../../format.ts";
import { AUDIT, TOKENS } from "../../links.ts";
import { page } from "../../page.tsx";
import { Badge, By, Card, CopyButton, Empty, Facts, Pager, Time, Warnings } from "../../parts.tsx";
import { done } from "../../render.tsx";

const REVOKE = `${TOKENS}/revoke`;

const RIGHTS: Readonly<Record<CacheRight, string>> = {
  read: "Read",
  write: "Push and pin",
  delete: "Delete and unpin",
  release: "Move protected pins",
  admin: "Manage",
};

const Provenance: FC<{
  token: Pick<IssuedToken, "createdBy" | "usedAt"> & { createdAt?: number | undefined };
  clock: Clock;
}> = ({ token: { createdAt, createdBy, usedAt }, clock }) => (
  <p class="reason">
    Made {createdAt !== undefined && <Time clock={clock} time={createdAt} />}
    <By author={createdBy} />.{" "}
    {usedAt === undefined
      ? "No use has been seen."
      : `Last used on ${dateOf(usedAt)}, to within a day.`}
  </p>
);

const TokenRow: FC<{
  token: IssuedToken;
  clock: Clock;
  isOwn: boolean;
  caches: readonly CacheConfig[];
}> = (props) => {
  const { id, name, permissions, meant, expiresAt, revoked } = props.token;
  const gone = goneAmong(meant, props.caches);
  const isExpired = expiresAt !== undefined && expiresAt <= props.clock.now();
  const expiry = expiresAt === undefined ? "never" : <Time clock={props.clock} time={expiresAt} />;
  return (
    <tr>
      <td>
        <bdi>{name}</bdi>{" "}
        {revoked ? <Badge kind="revoked" /> : isExpired && <Badge kind="expired" />}
        {props.isOwn && <Badge kind="yours" />}
        <p class="reason">
          <code>{permissions.join(" ")}</code>
        </p>
        <Provenance token={props.token} clock={props.clock} />
        <p class="reason phone">Expires: {expiry}</p>
        {gone.map((cache) => (
          <p class="reason">The cache {cache} that it was made for is gone.</p>
        ))}
      </td>
      <td class="number wide">
        <a href={`${AUDIT}?by=${id}&since=`} title="What it has changed">
          <code>{id}</code>
        </a>
      </td>
      <td class="number wide">{expiry}</td>
      <td class="number">
        {!revoked && !isExpired && (
          <a class="button small" href={`${REVOKE}?id=${id}`} aria-label={`Revoke ${name}…`}>
            Revoke…
          </a>
        )}
      </td>
    </tr>
  );
};

const MintForm: FC<{ draft: Draft; caches: readonly string[] }> = ({ draft, caches }) => (
  <Form action={TOKENS} button="Make the token">
    <div class="fields">
      <TextField
        draft={draft}
        name="name"
        label="Name"
        isRequired
        hint="Who or what will use it."
      />
      <TextField
        draft={draft}
        name="expiresInSeconds"
        label="Lifetime"
        placeholder="90d"
        hint="Such as 12h, 30d or 1y."
      />
    </div>
    <Group legend="Permissions">
      <Choice
        draft={draft}
        name="cache"
        label="Cache"
        options={caches.map((name) => [name, name === "*" ? "Every cache" : name])}
      />
      <div class="checks">
        {CACHE_RIGHTS.map((action) => (
          <Checkbox draft={draft} name={action} label={RIGHTS[action]} />
        ))}
      </div>
      <TextField
        draft={draft}
        name="permissions"
        label="Other permissions"
        hint="Such as read:team-* or admin, with spaces between them."
      />
    </Group>
  </Form>
);

const TOKENS_PAGE = page({
  path: TOKENS,
  summary: "The tokens that were made here, and a form for a new one",
  needs: { access: "some-admin" },
  query: PageQuery.extend({ cache: z.string().default("main") }),
  async show(call, refused) {
    const { caches, caller, query, store, url } = call;
    const { items, next } = await takePage(
      manageableTokens(call, query.after),
      query.limit,
      ({ id }) => id,
    );
    const own = (await caller.identities()).map(({ id }) => id);
    const all = await caches.current();
    const names: string[] = (await managedAmong(call, all)).map(({ name }) => name);
    if (await mayGrant(call, ["read:*"])) names.push("*");
    const inOrder = items.toSorted(
      (a, b) => Number(a.revoked) - Number(b.revoked) || a.name.localeCompare(b.name, "en"),
    );
    const body = (
      <>
        <h1>Tokens</h1>
        <Card title="A new token">
          <MintForm
            draft={draftOf("mint", refused, { cache: query.cache, read: "on" })}
            caches={names}
          />
        </Card>
        <Card title="Tokens made here or through the API">
          {items.length === 0 ? (
            <Empty title="None yet">One that was made from the secret itself is not listed.</Empty>
          ) : (
            <table>
              <thead>
                <tr>
                  <th>Name</th>
                  <th class="number wide">Id</th>
                  <th class="number wide">Expires</th>
                  <td />
                </tr>
              </thead>
              <tbody>
                {inOrder.map((token) => (
                  <TokenRow
                    token={token}
                    clock={store.clock}
                    isOwn={own.includes(token.id)}
                    caches={all}
                  />
                ))}
              </tbody>
            </table>
          )}
        </Card>
        <Pager url={url} next={next} />
      </>
    );
    return { title: "Tokens", section: "Tokens", body };
  },
});

const Minted: FC<{ minted: z.infer<typeof MintedTokenSchema>; doubts: readonly string[] }> = ({
  minted: { name, token, permissions, expiresAt },
  doubts,
}) => (
  <>
    <h1>
      The token <bdi>{name}</bdi>
    </h1>
    <p class="notice done">Copy it now. Narthex does not keep it, and cannot show it again.</p>
    <Warnings warnings={doubts} />
    <Card title="The token" aside={<CopyButton text={token} what="the token" />}>
      <Facts
        rows={[
          ["Secret", <code class="secret">{token}</code>],
          ["Permissions", <code>{permissions.join(" ")}</code>],
          ["Expires", expiresAt && minuteOf(Date.parse(expiresAt))],
        ]}
      />
    </Card>
    <p>
      <a href={TOKENS}>Back to the tokens</a>
    </p>
  </>
);

const REVOCATION_PAGE = page({
  path: REVOKE,
  summary: "Asks whether to revoke a token",
  needs: { access: "some-admin" },
  query: z.object({ id: TokenIdSchema }),
  async show(call) {
    const {
      caller,
      tokens,
      store,
      query: { id },
    } = call;
    const token = await tokens.get(id);
    if (!token || !(await mayGrant(call, token.permissions, token.meant)))
      throw notFound(`no token that you manage has the id ${id}`);
    const isOwn = (await caller.identities()).some((each) => each.id === id);
    const body = (
      <>
        <h1>
          Revoke <bdi>{token.name}</bdi>?
        </h1>
        <div class="card">
          <Form action={REVOKE} values={{ id }} button="Revoke" isDangerous>
            <div>
              <code>{token.permissions.join(" ")}</code>
              <Provenance token={token} clock={store.clock} />
            </div>
            <p>It stops working within a minute, and that cannot be undone.</p>
            {isOwn && <p class="notice">You are signed in with this token.</p>}
          </Form>
        </div>
      </>
    );
    return { title: "Revoke a token", section: "Tokens", body };
  },
});

export const TOKENS_ROUTES: readonly Route[] = [
  TOKENS_PAGE,
  REVOCATION_PAGE,
  form({
    name: "mint",
    path: TOKENS,
    summary: "Makes a token, and shows it once",
    api: apiRoute(TOKEN_ROUTES, "POST", "/tokens"),
    page: TOKENS_PAGE,
    async submit(submission) {
      const { values, callApi } = submission;
      const ticked = CACHE_RIGHTS.filter((action) => values.has(action));
      const onCache = ticked.map((action) => `${action}:${textIn(values, "cache") ?? ""}`);
      const permissions = [...new Set([...onCache, ...wordsIn(values, "permissions")])];
      if (permissions.length === 0)
        throw new FieldError("permissions", "give the token at least one permission");
      const name = textIn(values, "name") ?? "";
      const body = { name, permissions, expiresInSeconds: lifetimeIn(values, "expiresInSeconds") };
      const caches = (await readableCaches(submission)).map(({ settings }) =>
        describeCache(settings),
      );
      const minted = MintedTokenSchema.parse(await callApi({ body }));
      const doubts = [
        doubtAbout(values.get("expiresInSeconds") ?? "") ?? [],
        doubtsAboutToken(minted, caches),
      ].flat();
      return {
        title: "A new token",
        section: "Tokens",
        body: <Minted minted={minted} doubts={doubts} />,
      };
    },
  }),
  form({
    path: REVOKE,
    summary: "Revokes a token",
    api: apiRoute(TOKEN_ROUTES, "DELETE", "/tokens/:id"),
    page: TOKENS_PAGE,
    async submit({ values, callApi }) {
      await callApi({ params: { id: textIn(values, "id") ?? "" } });
      return done("revoked", TOKENS);
    },
  }),
];
