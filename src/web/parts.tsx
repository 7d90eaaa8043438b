import type { Child, FC, PropsWithChildren } from "hono/jsx";
import type { Clock } from "../codec/clock.ts";
import { formatCount } from "../codec/quantities.ts";
import type { Author } from "../contract/audit.ts";
import { describeAuthor } from "../contract/audit.ts";
import { hashPart, namePart, type StorePath } from "../nix/store-path.ts";
import { sentence, when } from "./format.ts";
import { addressOf, mentionLink, pathLink } from "./links.ts";

const SHORT_HASH = 8;
const ROWS_SHOWN = 100;

export const Tabs: FC<{
  label: string;
  links: Readonly<Record<string, string>>;
  current: string | undefined;
}> = ({ label, links, current }) => (
  <nav class="tabs" aria-label={label}>
    {Object.entries(links).map(([name, href]) => (
      <a href={href} aria-current={name === current ? "page" : undefined}>
        {name}
      </a>
    ))}
  </nav>
);

export const Card: FC<PropsWithChildren<{ title: Child; aside?: Child }>> = (props) => (
  <section class="card">
    <header>
      <h2>{props.title}</h2>
      {props.aside && <div class="aside">{props.aside}</div>}
    </header>
    {props.children}
  </section>
);

export const Empty: FC<PropsWithChildren<{ title: string }>> = ({ title, children }) => (
  <div class="empty">
    <strong>{title}</strong>
    {children && <p>{children}</p>}
  </div>
);

export const Figure: FC<PropsWithChildren<{ label: string; value: string }>> = (props) => (
  <div class="figure">
    <dt>{props.label}</dt>
    <dd class="value">{props.value}</dd>
    {props.children && <dd class="note">{props.children}</dd>}
  </div>
);

/** A row without a value is left out. */
export const Facts: FC<{ rows: readonly (readonly [string, Child])[] }> = ({ rows }) => (
  <dl class="facts">
    {rows
      .filter(([, value]) => value)
      .map(([label, value]) => (
        <div>
          <dt>{label}</dt>
          <dd>{value}</dd>
        </div>
      ))}
  </dl>
);

/** The script shows it, since it does nothing without. */
export const CopyButton: FC<{ text: string; what: string }> = ({ text, what }) => (
  <button type="button" data-copy={text} aria-label={`Copy ${what}`} aria-live="polite" hidden>
    Copy
  </button>
);

/** It may scroll, so the keyboard must be able to reach it. */
export const Text: FC<{ text: string; isLog?: boolean }> = ({ text, isLog }) => (
  <pre tabindex={0} class={isLog ? "log" : undefined}>
    <code>{text}</code>
  </pre>
);

export const Snippet: FC<{ title: string; text: string }> = ({ title, text }) => (
  <Card title={title} aside={<CopyButton text={text} what={title} />}>
    <Text text={text} />
  </Card>
);

export const Badge: FC<{ kind: string }> = ({ kind }) => (
  <span class={`badge ${kind}`}>{kind}</span>
);

export const PathName: FC<{ path: StorePath }> = ({ path }) => (
  <>
    <span class="hash">{hashPart(path).slice(0, SHORT_HASH)}</span> <span>{namePart(path)}</span>
  </>
);

export const PathLink: FC<{
  cache: { name: string };
  path: StorePath;
  href?: string | undefined;
}> = (props) => (
  <a class="path" href={props.href ?? pathLink(props.cache, props.path)} title={props.path}>
    <PathName path={props.path} />
  </a>
);

/** A path that another refers to, and that this cache need not hold. */
export const Mention: FC<{ cache: { name: string }; path: StorePath }> = ({ cache, path }) => (
  <PathLink cache={cache} path={path} href={mentionLink(cache, path)} />
);

export const Warnings: FC<{ warnings: readonly string[] }> = ({ warnings }) => (
  <>
    {warnings.map((warning) => (
      <p class="notice">{sentence(warning)}</p>
    ))}
  </>
);

/** A list of which only the start is shown. */
export const Rows: FC<{ items: readonly Child[] }> = ({ items }) => (
  <ul class="rows">
    {items.slice(0, ROWS_SHOWN).map((item) => (
      <li>{item}</li>
    ))}
    {items.length > ROWS_SHOWN && (
      <li class="muted">and {formatCount(items.length - ROWS_SHOWN)} more</li>
    )}
  </ul>
);

/** Only for someone with a permission on the cache. */
export const By: FC<{ author: Author | null | undefined }> = ({ author }) => (
  <>
    {" by "}
    <bdi>{describeAuthor(author)}</bdi>
  </>
);

export const Time: FC<{ clock: Clock; time: number }> = ({ clock, time }) => {
  const exact = new Date(time).toISOString();
  return (
    <time datetime={exact} title={exact}>
      {when(time, clock.now())}
    </time>
  );
};

/** Links to the first and the next page of the list at `url`. */
export const Pager: FC<{ url: URL; next: string | null; label?: string | undefined }> = (props) => {
  const { url, next, label = "Next page" } = props;
  const at = (after: string | null): string => {
    const target = new URL(url);
    if (after === null) target.searchParams.delete("after");
    else target.searchParams.set("after", after);
    return addressOf(target);
  };
  const isFirst = !url.searchParams.has("after");
  if (isFirst && next === null) return null;
  return (
    <nav class="pager" aria-label="Pages">
      {!isFirst && (
        <a class="button" href={at(null)}>
          First page
        </a>
      )}
      {next !== null && (
        <a class="button" rel="next" href={at(next)}>
          {label}
        </a>
      )}
    </nav>
  );
};
