import type { z } from "zod";
import type { NewOidcRuleSchema, OidcRuleSchema } from "../contract/oidc.ts";
import { MethodGroup } from "./transport.ts";

export type OidcRule = z.infer<typeof OidcRuleSchema>;

/** The rules by which CI jobs get permissions on the client's cache. Each needs `admin` on it. */
export class OidcMethods extends MethodGroup {
  async rules(): Promise<OidcRule[]> {
    return (await this.http.json<{ rules: OidcRule[] }>("GET", this.http.cachePath("oidc"))).rules;
  }

  add(rule: z.input<typeof NewOidcRuleSchema>): Promise<OidcRule> {
    return this.http.json("POST", this.http.cachePath("oidc"), { json: rule, repeatable: true });
  }

  remove(id: string): Promise<void> {
    return this.http.perform("DELETE", this.http.cachePath("oidc", id));
  }
}
