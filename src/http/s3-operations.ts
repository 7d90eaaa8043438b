import { SIGV4_SCHEME } from "../auth/sigv4.ts";
import { NarthexError } from "../errors.ts";

// The S3 facade serves Nix. Any other operation looks like one of Nix's with a query or a header
// more, so it is refused before a route can take it for that.

/** The query parameters by which S3 tells its other operations apart. */
const OTHER_OPERATIONS = new Set(
  `accelerate acl analytics attributes cors delete encryption intelligent-tiering inventory
  legal-hold lifecycle list-type location logging metrics notification object-lock
  ownershipControls policy policyStatus publicAccessBlock renameObject replication requestPayment
  restore retention select session tagging torrent versionId versioning versions website`.split(
    /\s+/,
  ),
);

/** Narthex's own API and pages, which take a signature too. */
const NOT_S3 = /^\/(?:api\/|-\/|metrics$)/;

/** A derivation's name may have a question mark, which Nix does not escape. */
const NAME_WITH_QUERY = /\.(?:drv|doi)$/;

const SERVICE_OR_BUCKET = /^\/(?!nix-cache-info$)(?:[\w-]+\/?)?$/;

export class NotImplementedError extends NarthexError {
  constructor() {
    super(
      "unsupported",
      "this is a Nix cache, and no general S3 store: it has only GetObject, HeadObject, " +
        "PutObject and uploads in parts, for the keys that Nix uses",
    );
  }
}

export function isSignedForS3({ headers }: Request): boolean {
  return headers.get("Authorization")?.startsWith(SIGV4_SCHEME) ?? false;
}

export function refuseOtherS3Operations(request: Request): void {
  const { method, headers, url } = request;
  // Nearly every request is a plain read, which is spared the parsing.
  const isSigned = isSignedForS3(request);
  const isCopy = headers.has("X-Amz-Copy-Source");
  if (!isSigned && !isCopy && !url.includes("?")) return;
  const { pathname, searchParams } = new URL(url);
  if (NOT_S3.test(pathname)) return;
  const isAboutParts = searchParams.has("uploads") || searchParams.has("uploadId");
  if (
    isCopy ||
    (!NAME_WITH_QUERY.test(url) &&
      [...searchParams.keys()].some((name) => OTHER_OPERATIONS.has(name))) ||
    (method === "GET" && isAboutParts) ||
    (isSigned && method === "DELETE" && !isAboutParts) ||
    (isSigned && SERVICE_OR_BUCKET.test(pathname))
  ) {
    throw new NotImplementedError();
  }
}

/** For a request that no route takes. A read of an unknown key is an ordinary miss. */
export function refuseUnknownS3Write(request: Request): void {
  const isRead = request.method === "GET" || request.method === "HEAD";
  const isS3 = isSignedForS3(request) && !NOT_S3.test(new URL(request.url).pathname);
  if (isS3 && !isRead) throw new NotImplementedError();
}
