import { AUDIT_ROUTES } from "../src/http/api/audit.ts";
import { CACHE_ROUTES } from "../src/http/api/caches.ts";
import { CHECKUP_ROUTES } from "../src/http/api/checkup.ts";
import { HEALTH_ROUTES } from "../src/http/api/health.ts";
import { KEY_ROUTES } from "../src/http/api/keys.ts";
import { MAINTENANCE_ROUTES } from "../src/http/api/maintenance.ts";
import { METRICS_ROUTES } from "../src/http/api/metrics.ts";
import { OIDC_ROUTES } from "../src/http/api/oidc.ts";
import { openApiRoute } from "../src/http/api/openapi.ts";
import { PIN_ROUTES } from "../src/http/api/pins.ts";
import { PROMOTION_ROUTES } from "../src/http/api/promotions.ts";
import { PULL_ROUTES } from "../src/http/api/pull.ts";
import { PUSH_ROUTES } from "../src/http/api/push.ts";
import { RETENTION_ROUTES } from "../src/http/api/retention.ts";
import { STATUS_ROUTES } from "../src/http/api/status.ts";
import { TOKEN_ROUTES } from "../src/http/api/tokens.ts";
import { USAGE_ROUTES } from "../src/http/api/usage.ts";
import { BUILD_ROUTES } from "../src/http/build/routes.ts";
import { CASTORE_ROUTES } from "../src/http/castore/routes.ts";
import { NIX_ROUTES } from "../src/http/nix/routes.ts";
import { queryRoutes } from "../src/http/queries/routes.ts";
import type { Route } from "../src/http/route.ts";
import { RPC_ROUTES } from "../src/http/rpc/routes.ts";
import { directoryPage, WEB_ROUTES } from "../src/web/routes.ts";

/** Everything that the Worker answers. The first match wins. */
export const ROUTES: readonly Route[] = [
  ...STATUS_ROUTES,
  ...CHECKUP_ROUTES,
  ...AUDIT_ROUTES,
  ...CACHE_ROUTES,
  ...KEY_ROUTES,
  ...OIDC_ROUTES,
  ...USAGE_ROUTES,
  ...HEALTH_ROUTES,
  ...METRICS_ROUTES,
  openApiRoute(() => ROUTES),
  ...TOKEN_ROUTES,
  ...MAINTENANCE_ROUTES,
  ...RETENTION_ROUTES,
  ...PIN_ROUTES,
  ...PUSH_ROUTES,
  ...PROMOTION_ROUTES,
  ...PULL_ROUTES,
  ...CASTORE_ROUTES,
  ...RPC_ROUTES,
  ...queryRoutes(directoryPage),
  ...BUILD_ROUTES,
  ...NIX_ROUTES,
  ...WEB_ROUTES,
];
