import { asPushes, forEveryCache, type Route } from "../route.ts";
import { ATTACHMENT_ROUTES } from "./attachments.ts";
import { countingBytes, countingUploads } from "./counting.ts";
import { ELSEWHERE_ROUTES } from "./elsewhere.ts";
import { NARINFO_ROUTES } from "./narinfos.ts";
import { NAR_ROUTES } from "./nars.ts";
import { UPLOAD_ROUTES } from "./uploads.ts";
import { UPSTREAM_NAR_ROUTES } from "./upstream-nars.ts";

/** Nix's binary cache protocol. */
export const NIX_ROUTES: readonly Route[] = forEveryCache([
  ...NARINFO_ROUTES,
  ...countingBytes([...NAR_ROUTES, ...ELSEWHERE_ROUTES, ...UPSTREAM_NAR_ROUTES]),
  ...ATTACHMENT_ROUTES,
  ...asPushes(countingUploads(UPLOAD_ROUTES)),
]);
