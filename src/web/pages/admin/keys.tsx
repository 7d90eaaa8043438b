import type { FC } from "hono/jsx";
import type { CacheDetail } from "../../../contract/caches.ts";
import { KEY_ROUTES } from "../../../http/api/keys.ts";
import type { Route } from "../../../http/route.ts";
import type { Draft } from "../../draft.ts";
import { confirmationOf, FieldError, textIn } from "../../draft.ts";
import { Checkbox, Form } from "../../fields.tsx";
import { apiRoute, form } from "../../form.ts";
import { cacheLink } from "../../links.ts";
import type { Page } from "../../page.tsx";
import { Card, CopyButton, Facts } from "../../parts.tsx";
import { done } from "../../render.tsx";

export const Keys: FC<{ detail: CacheDetail; refused: Draft | undefined }> = ({
  detail,
  refused,
}) => {
  const { publicKey, outgoingPublicKey: outgoing } = detail;
  const values = { key: publicKey ?? "" };
  return (
    <Card
      title="Signing key"
      aside={publicKey && <CopyButton text={publicKey} what="the public key" />}
    >
      <Facts
        rows={[
          [outgoing ? "New key" : "Public key", <code>{publicKey}</code>],
          ["Old key", outgoing && <code>{outgoing}</code>],
        ]}
      />
      {outgoing ? (
        <Form
          action={cacheLink(detail, "keys/finish")}
          values={values}
          button="Drop the old key"
          isDangerous
        >
          <Checkbox
            draft={confirmationOf("finish", refused)}
            name="trusted"
            label="Every client trusts the new key"
            hint="One that knows only the old key will refuse what is pushed from then on."
            isRequired
          />
        </Form>
      ) : (
        <Form action={cacheLink(detail, "keys")} values={values} button="Add a new key">
          <p>
            To replace the key, add a new one. The cache signs with both until you drop the old.
          </p>
        </Form>
      )}
    </Card>
  );
};

export function keyForms(page: Page): Route[] {
  return [
    form({
      path: "/-/:cache/keys",
      summary: "Begins to sign with a new key, beside the present one",
      api: apiRoute(KEY_ROUTES, "POST", "/caches/:cache/keys"),
      page,
      async submit({ values, param, callApi }) {
        await callApi({ query: { ifKey: textIn(values, "key") } });
        return done("rotating", cacheLink({ name: param("cache") }, "settings"));
      },
    }),
    form({
      name: "finish",
      path: "/-/:cache/keys/finish",
      summary: "Stops signing with the older key",
      api: apiRoute(KEY_ROUTES, "DELETE", "/caches/:cache/keys/outgoing"),
      page,
      async submit({ values, param, callApi }) {
        if (!values.has("trusted")) throw new FieldError("trusted", "tick this once it is so");
        await callApi({ query: { ifKey: textIn(values, "key") } });
        return done("rotated", cacheLink({ name: param("cache") }, "settings"));
      },
    }),
  ];
}
