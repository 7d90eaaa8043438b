import type { FC } from "hono/jsx";
import { SecureUrl } from "../../config/schema.ts";
import { type Draft, draftOf } from "../draft.ts";
import { Form, TextField } from "../fields.tsx";
import { SIGN_IN } from "../links.ts";

export const SIGN_IN_FORM = "sign-in";

/** `address` is the page to go on to. */
export const SignInForm: FC<{ url: URL; address: string; refused?: Draft | undefined }> = ({
  url,
  address,
  refused,
}) => {
  const draft = draftOf(SIGN_IN_FORM, refused);
  return (
    <div class="card">
      <Form action={SIGN_IN} values={{ to: address }} button="Sign in">
        {!SecureUrl.safeParse(url.origin).success && (
          <p class="notice">This page is not on https, so the token would travel unencrypted.</p>
        )}
        <TextField
          draft={draft}
          name="token"
          label="Token"
          isSecret
          isRequired
          hint={
            <>
              Whoever runs this cache can make you one, with <code>narthex token create</code>.
            </>
          }
        />
      </Form>
    </div>
  );
};
