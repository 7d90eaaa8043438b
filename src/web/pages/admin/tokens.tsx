import type { FC } from "hono/jsx";
import { z } from "zod";
import { goneAmong } from "../../../auth/identity.ts";
import type { IssuedToken } from "../../../auth/token-registry.ts";
import type { Clock } from "../../../codec/clock.ts";
import type { CacheConfig } from "../../../config/cache.ts";
import { doubtAbout, doubtsAboutPermissions } from "../../../config/doubts.ts";
import { PageQuery } from "../../../contract/fields.ts";
import { CACHE_ACTIONS } from "../../../contract/permissions.ts";
import { MintedTokenSchema } from "../../../contract/tokens.ts";
import { invalid } from "../../../errors.ts";
import { manageableTokens, TOKEN_ROUTES } from "../../../http/api/tokens.ts";
import { takePage } from "../../../http/paging.ts";
import type { Route } from "../../../http/route.ts";
import { type Draft, draftOf, textIn, wordsIn } from "../../draft.ts";
import { ButtonForm, Checkbox, Choice, Form, Group, Problem, TextField } from "../../fields.tsx";
import { apiRoute, form, lifetimeIn } from "../../form.ts";
import { sentence } from "../../format.ts";
import { TOKENS } from "../../links.ts";
import { withOutcome } from "../../outcomes.ts";
import { page } from "../../page.tsx";
import { Badge, Card, CopyButton, Empty, Facts, Pager, Time } from "../../parts.tsx";
import { redirect } from "../../render.tsx";

const REVOKE = `${TOKENS}/revoke`;

const LABELS = { name: "Name", permissions: "Other permissions", expiresInSeconds: "Lifetime" };

const ACTIONS = { read: "Read", write: "Push and pin", delete: "Delete and unpin" };

const TokenRow: FC<{
  token: IssuedToken;
  clock: Clock;
  isOwn: boolean;
  caches: readonly CacheConfig[];
}> = (props) => {
  const { id, name, permissions, meant, expiresAt, revoked } = props.token;
  const gone = goneAmong(meant, props.caches);
  const isExpired = expiresAt !== undefined && expiresAt <= props.clock.now();
  return (
    <tr>
      <td>
        <bdi>{name}</bdi>{" "}
        {revoked ? <Badge kind="revoked" /> : isExpired && <Badge kind="expired" />}
        {props.isOwn && <Badge kind="yours" />}
        <p class="reason">
          <code>{permissions.join(" ")}</code>
        </p>
        {gone.map((cache) => (
          <p class="reason">The cache {cache} that it was made for is gone.</p>
        ))}
      </td>
      <td class="number wide">
        <code>{id}</code>
      </td>
      <td class="number">
        {expiresAt === undefined ? "never" : <Time clock={props.clock} time={expiresAt} />}
      </td>
      <td class="number">
        {!revoked && !isExpired && (
          <ButtonForm action={REVOKE} values={{ id }} label={`Revoke ${name}`}>
            Revoke
          </ButtonForm>
        )}
      </td>
    </tr>
  );
};

const MintForm: FC<{ draft: Draft; caches: readonly string[] }> = ({ draft, caches }) => (
  <Form action={TOKENS} draft={draft} button="Make the token">
    <div class="fields">
      <TextField
        draft={draft}
        name="name"
        label={LABELS.name}
        isRequired
        hint="Who or what will use it."
      />
      <TextField
        draft={draft}
        name="expiresInSeconds"
        label={LABELS.expiresInSeconds}
        placeholder="90d"
        hint="Such as 12h, 30d or 1y."
      />
    </div>
    <Group legend="Permissions">
      <Choice
        draft={draft}
        name="cache"
        label="Cache"
        options={[...caches.map((name) => [name, name] as const), ["*", "Every cache"]]}
      />
      <div class="checks">
        {CACHE_ACTIONS.map((action) => (
          <Checkbox draft={draft} name={action} label={ACTIONS[action]} />
        ))}
      </div>
      <TextField
        draft={draft}
        name="permissions"
        label={LABELS.permissions}
        hint="Such as read:team-* or admin, with spaces between them."
      />
    </Group>
  </Form>
);

const TOKENS_PAGE = page({
  path: TOKENS,
  summary: "The tokens that were made here, and a form for a new one",
  needs: { access: "admin" },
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
    const names = all.map(({ name }) => name);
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
        <Problem draft={draftOf("revoke", refused)} />
        <Card title="Tokens made here or through the API">
          {items.length === 0 ? (
            <Empty title="None yet">One that was made from the secret itself is not listed.</Empty>
          ) : (
            <table>
              <thead>
                <tr>
                  <th>Name</th>
                  <th class="number wide">Id</th>
                  <th class="number">Expires</th>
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
        <Pager url={new URL(TOKENS + url.search, url)} next={next} />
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
    {doubts.map((doubt) => (
      <p class="notice">{sentence(doubt)}</p>
    ))}
    <Card title="The token" aside={<CopyButton text={token} what="the token" />}>
      <Facts
        rows={[
          ["Secret", <code class="secret">{token}</code>],
          ["Permissions", <code>{permissions.join(" ")}</code>],
          ["Expires", expiresAt && `${expiresAt.slice(0, 16).replace("T", " ")} UTC`],
        ]}
      />
    </Card>
    <p>
      <a href={TOKENS}>Back to the tokens</a>
    </p>
  </>
);

export const TOKENS_ROUTES: readonly Route[] = [
  TOKENS_PAGE,
  form({
    name: "mint",
    path: TOKENS,
    summary: "Makes a token, and shows it once",
    api: apiRoute(TOKEN_ROUTES, "POST", "/tokens"),
    page: TOKENS_PAGE,
    labels: LABELS,
    async submit({ values, caches, callApi }) {
      const ticked = CACHE_ACTIONS.filter((action) => values.has(action));
      const onCache = ticked.map((action) => `${action}:${textIn(values, "cache") ?? ""}`);
      const permissions = [...new Set([...onCache, ...wordsIn(values, "permissions")])];
      if (permissions.length === 0) throw invalid("give the token at least one permission");
      const name = textIn(values, "name") ?? "";
      const body = { name, permissions, expiresInSeconds: lifetimeIn(values) };
      const names = (await caches.all()).map((cache) => cache.name);
      const doubts = [
        doubtAbout(textIn(values, "expiresInSeconds") ?? "") ?? [],
        doubtsAboutPermissions(permissions, names),
      ].flat();
      const minted = MintedTokenSchema.parse(await callApi({ body }));
      return {
        title: "A new token",
        section: "Tokens",
        body: <Minted minted={minted} doubts={doubts} />,
      };
    },
  }),
  form({
    name: "revoke",
    path: REVOKE,
    summary: "Revokes a token",
    api: apiRoute(TOKEN_ROUTES, "DELETE", "/tokens/:id"),
    page: TOKENS_PAGE,
    async submit({ values, callApi }) {
      await callApi({ params: { id: textIn(values, "id") ?? "" } });
      return redirect(withOutcome(TOKENS, "revoked"));
    },
  }),
];
