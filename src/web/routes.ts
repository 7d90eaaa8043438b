import type { Route } from "../http/route.ts";
import { ASSET_ROUTES } from "./assets.ts";
import { CACHES_ROUTES } from "./pages/admin/caches.tsx";
import { COLLECTION_ROUTES } from "./pages/admin/collection.tsx";
import { SETTINGS_ROUTES } from "./pages/admin/settings.tsx";
import { TOKENS_ROUTES } from "./pages/admin/tokens.tsx";
import { AUDIT_PAGES } from "./pages/audit.tsx";
import { CLOSURE_PAGES } from "./pages/closure.tsx";
import { DELETION_ROUTES } from "./pages/deletion.tsx";
import { DIFF_PAGES } from "./pages/diff.tsx";
import { FILE_PAGES } from "./pages/files.tsx";
import { LOG_PAGE } from "./pages/log.tsx";
import { OVERVIEW_ROUTES } from "./pages/overview/overview.tsx";
import { SUMMARY_PAGE } from "./pages/path.tsx";
import { PATHS_PAGE } from "./pages/paths.tsx";
import { PIN_PAGE_ROUTES } from "./pages/pin.tsx";
import { PINS_ROUTES } from "./pages/pins.tsx";
import { SETUP_PAGES } from "./pages/setup.tsx";
import { SESSION_ROUTES } from "./pages/sign-in.tsx";
import { UNKNOWN_PAGE } from "./pages/unknown.ts";

export { directoryPage } from "./pages/files.tsx";

/** These come after all other routes, because `/:cache` matches any name. */
export const WEB_ROUTES: readonly Route[] = [
  ...ASSET_ROUTES,
  ...SESSION_ROUTES,
  ...CACHES_ROUTES,
  ...TOKENS_ROUTES,
  ...COLLECTION_ROUTES,
  ...SETTINGS_ROUTES,
  ...AUDIT_PAGES,
  ...PINS_ROUTES,
  ...PIN_PAGE_ROUTES,
  ...DELETION_ROUTES,
  PATHS_PAGE,
  SUMMARY_PAGE,
  LOG_PAGE,
  ...FILE_PAGES,
  ...CLOSURE_PAGES,
  ...DIFF_PAGES,
  ...OVERVIEW_ROUTES,
  ...SETUP_PAGES,
  UNKNOWN_PAGE,
];
