import { cacheUrl } from "./address.ts";
import { AuditMethods } from "./audit.ts";
import { BuildMethods } from "./build.ts";
import { CacheMethods } from "./caches.ts";
import { CastoreMethods } from "./castore.ts";
import { DownloadMethods } from "./downloads.ts";
import { MaintenanceMethods } from "./maintenance.ts";
import { OidcMethods } from "./oidc.ts";
import { PromotionMethods } from "./promotions.ts";
import { QueryMethods } from "./queries.ts";
import { RetentionMethods } from "./retention.ts";
import { ServerMethods } from "./server.ts";
import { TokenMethods } from "./tokens.ts";
import { type ClientOptions, Transport } from "./transport.ts";
import { UploadMethods } from "./uploads.ts";

/** Holds the transport, so that each group below takes one line. */
class Connection {
  /** For a call that has no method. */
  readonly http: Transport;
  /** The cache's URL, as Nix takes it. */
  readonly url: string;

  constructor(options: ClientOptions) {
    this.http = new Transport(options);
    this.url = cacheUrl(this.http.origin, this.http.cache);
  }
}

/** A deployment's API, with one of its caches chosen. It runs wherever `fetch` does. */
export class NarthexClient extends Connection {
  readonly server: ServerMethods = new ServerMethods(this.http);
  readonly caches: CacheMethods = new CacheMethods(this.http);
  readonly tokens: TokenMethods = new TokenMethods(this.http);
  readonly uploads: UploadMethods = new UploadMethods(this.http);
  readonly downloads: DownloadMethods = new DownloadMethods(this.http);
  readonly queries: QueryMethods = new QueryMethods(this.http);
  readonly retention: RetentionMethods = new RetentionMethods(this.http);
  readonly promotions: PromotionMethods = new PromotionMethods(this.http);
  readonly audit: AuditMethods = new AuditMethods(this.http);
  readonly oidc: OidcMethods = new OidcMethods(this.http);
  readonly castore: CastoreMethods = new CastoreMethods(this.http);
  readonly build: BuildMethods = new BuildMethods(this.http);
  readonly maintenance: MaintenanceMethods = new MaintenanceMethods(this.http);
}
