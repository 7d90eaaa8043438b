import type { z } from "zod";
import type { MintedTokenSchema, TokenListSchema, WhoamiSchema } from "../contract/tokens.ts";
import { apiPath, MethodGroup } from "./transport.ts";

export type Whoami = z.infer<typeof WhoamiSchema>;
export type NewToken = z.infer<typeof MintedTokenSchema>;
type TokenPage = z.infer<typeof TokenListSchema>;
export type ListedToken = TokenPage["tokens"][number];

export interface TokenOrder {
  readonly name: string;
  readonly permissions: readonly string[];
  readonly expiresInSeconds?: number | undefined;
}

export class TokenMethods extends MethodGroup {
  whoami(): Promise<Whoami> {
    return this.http.json("GET", apiPath("whoami"));
  }

  create(order: TokenOrder): Promise<NewToken> {
    return this.http.json("POST", apiPath("tokens"), { json: order });
  }

  /** Trades the client's token, which must be an OIDC token, for a Narthex one. */
  exchange(expiresInSeconds?: number): Promise<NewToken> {
    const options = { json: { expiresInSeconds }, repeatable: true };
    return this.http.json("POST", apiPath("tokens", "exchange"), options);
  }

  async *list(): AsyncGenerator<ListedToken> {
    for await (const page of this.http.pages<TokenPage>(apiPath("tokens"))) yield* page.tokens;
  }

  /** Every token that there is now, apart from these and the client's own. */
  revokeAll(except: readonly string[]): Promise<void> {
    return this.http.perform("POST", apiPath("tokens", "revoke-all"), { json: { except } });
  }

  revoke(id: string): Promise<void> {
    return this.http.perform("DELETE", apiPath("tokens", id), { repeatable: true });
  }
}
