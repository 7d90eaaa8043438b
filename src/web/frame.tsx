import type { FC, PropsWithChildren } from "hono/jsx";
import type { Cache } from "../store/cache.ts";
import { Account, Lapses } from "./account.tsx";
import { ASSET_LINKS } from "./assets.ts";
import { sentence } from "./format.ts";
import { AUDIT, CACHES, COLLECTION, cacheLink, homeLink, TOKENS } from "./links.ts";
import { Tabs } from "./parts.tsx";
import type { Visitor } from "./visitor.ts";

const ADMIN_LINKS = { Caches: CACHES, Tokens: TOKENS, "Audit log": AUDIT } as const;

export type Section =
  | "Set up"
  | "Paths"
  | "Pins"
  | "Overview"
  | "Audit"
  | "Settings"
  | "Collection"
  | keyof typeof ADMIN_LINKS;

interface FrameProps {
  readonly title: string;
  readonly section: Section | undefined;
  /** Nothing on a page about the whole deployment. */
  readonly cache: Cache | undefined;
  readonly visitor: Visitor;
  readonly address: string;
  readonly followsForm: boolean;
  /** What the form that led here has done. */
  readonly outcome: string | undefined;
  /** Why it was refused, unless that is shown beside a field. */
  readonly problem: string | undefined;
}

/** Only those that the visitor may open. */
function sectionLinks(cache: Cache | undefined, visitor: Visitor): Record<string, string> {
  if (!cache)
    return {
      ...(visitor.isSomeAdmin && ADMIN_LINKS),
      ...(visitor.isAdmin && { Collection: COLLECTION }),
    };
  return {
    ...(visitor.readable.some(({ name }) => name === cache.name) && {
      "Set up": homeLink(cache),
      Paths: cacheLink(cache, "paths"),
      Pins: cacheLink(cache, "pins"),
      Overview: cacheLink(cache, "overview"),
    }),
    ...(visitor.own.includes(cache.name) && { Audit: cacheLink(cache, "audit") }),
    ...((visitor.isAdmin || visitor.managed.includes(cache.name)) && {
      Settings: cacheLink(cache, "settings"),
    }),
  };
}

const CacheMenu: FC<FrameProps> = ({ cache, section, visitor }) => {
  const others = visitor.readable.filter(({ name }) => name !== cache?.name);
  if (others.length === 0) return cache ? <span class="cache">{cache.name}</span> : null;
  return (
    <details class="cache">
      <summary aria-label={cache ? `Cache ${cache.name}; choose another` : "Choose a cache"}>
        {cache?.name ?? "caches"}
      </summary>
      <div class="menu">
        {others.map((other) => (
          <a href={sectionLinks(other, visitor)[section ?? ""] ?? homeLink(other)}>{other.name}</a>
        ))}
      </div>
    </details>
  );
};

/** What surrounds every page. */
export const Frame: FC<PropsWithChildren<FrameProps>> = ({ children, ...props }) => {
  const { title, section, cache, visitor, address, outcome, problem } = props;
  const links = sectionLinks(cache, visitor);
  return (
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <meta name="color-scheme" content="light dark" />
        <meta name="robots" content="noindex, nofollow" />
        <title>{`${title} · Narthex`}</title>
        <link rel="icon" href={ASSET_LINKS.icon} />
        <link rel="stylesheet" href={ASSET_LINKS.style} />
        <script type="module" src={ASSET_LINKS.script} />
      </head>
      <body data-address={props.followsForm ? address : undefined}>
        <a class="skip" href="#main">
          Skip to content
        </a>
        <header class="bar">
          <a class="brand" href="/">
            <img src={ASSET_LINKS.icon} alt="" width="26" height="26" />
            Narthex
          </a>
          <CacheMenu {...props} />
          {Object.keys(links).length > 0 && (
            <Tabs label={cache ? "Cache" : "Deployment"} links={links} current={section} />
          )}
          <div class="visitor">
            {cache && visitor.isSomeAdmin && <a href={CACHES}>Admin</a>}
            <Account visitor={visitor} address={address} />
          </div>
        </header>
        <main id="main">
          <Lapses visitor={visitor} address={address} />
          {outcome && (
            <p class="notice done" role="status">
              {outcome}
            </p>
          )}
          {problem && (
            <p class="notice problem" role="alert">
              {sentence(problem)}
            </p>
          )}
          {children}
        </main>
        <footer>
          <span>Narthex, a deduplicating Nix binary cache</span>
          <a href="/api/v1/openapi.json">API</a>
          <a href="/metrics">Metrics</a>
        </footer>
      </body>
    </html>
  );
};
