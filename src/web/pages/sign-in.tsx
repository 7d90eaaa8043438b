import { beginSession, endSession } from "../../auth/session.ts";
import { hasCode } from "../../errors.ts";
import type { Route } from "../../http/route.ts";
import { FieldError } from "../draft.ts";
import { form } from "../form.ts";
import { ownAddress, SIGN_IN, SIGN_OUT } from "../links.ts";
import { page } from "../page.tsx";
import { redirect } from "../render.tsx";
import { SIGN_IN_FORM, SignInForm } from "./sign-in-form.tsx";

const SIGN_IN_PAGE = page({
  path: SIGN_IN,
  summary: "Asks for a token",
  needs: { access: "anyone" },
  async show({ url }, refused) {
    const address = ownAddress((refused?.values ?? url.searchParams).get("to"), url);
    const body = (
      <div class="refusal">
        <h1>Sign in</h1>
        <p class="muted">
          A token opens private caches, and the controls that it has permission for.
        </p>
        <SignInForm url={url} address={address} refused={refused} />
      </div>
    );
    return { title: "Sign in", body };
  },
});

export const SESSION_ROUTES: readonly Route[] = [
  SIGN_IN_PAGE,
  form({
    name: SIGN_IN_FORM,
    path: SIGN_IN,
    summary: "Begins a session",
    page: SIGN_IN_PAGE,
    async submit({ caller, values, url }) {
      // A token has no white space, but one copied from a terminal or a file may have gained some.
      const token = (values.get("token") ?? "").replace(/[\s\p{Cf}]/gu, "");
      if (!token) throw new FieldError("token", "paste a token");
      try {
        await caller.verifyToken(token);
      } catch (error) {
        // A 401 would ask for credentials in a header, and these came in a form.
        throw hasCode(error, "unauthenticated", "forbidden")
          ? new FieldError("token", error.message)
          : error;
      }
      return redirect(ownAddress(values.get("to"), url), {
        "Set-Cookie": beginSession(url, token),
      });
    },
  }),
  form({
    name: SIGN_IN_FORM,
    path: SIGN_OUT,
    summary: "Ends a session. Its token stays valid",
    page: SIGN_IN_PAGE,
    submit: async ({ values, url }) =>
      redirect(ownAddress(values.get("to"), url), { "Set-Cookie": endSession(url) }),
  }),
];
