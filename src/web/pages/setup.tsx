import type { Child, FC, PropsWithChildren } from "hono/jsx";
import { notFound } from "../../errors.ts";
import { wantsHtml } from "../../http/queries/files.ts";
import type { Route } from "../../http/route.ts";
import type { ConfiguredCache } from "../../http/services.ts";
import { homeLink, TOKENS } from "../links.ts";
import { page, type Visit } from "../page.tsx";
import { Badge, CopyButton, Snippet } from "../parts.tsx";
import { redirect, type View } from "../render.tsx";
import { type Snippets, snippetsFor } from "../snippets.ts";
import { SearchForm } from "./paths.tsx";

const Credential: FC<{ label: string; value: string }> = ({ label, value }) => (
  <div>
    <dt>{label}</dt>
    <dd>
      <code>{value}</code>
      <CopyButton text={value} what={label} />
    </dd>
  </div>
);

const Step: FC<PropsWithChildren<{ title: string; notes: readonly Child[] }>> = (props) => (
  <section class="step">
    <div>
      <h2>{props.title}</h2>
      {props.notes.map((note) => note && <p>{note}</p>)}
    </div>
    <div class="stack">{props.children}</div>
  </section>
);

const Alternative: FC<PropsWithChildren<{ title: string }>> = ({ title, children }) => (
  <details class="alternative">
    <summary>{title}</summary>
    <div class="stack">{children}</div>
  </details>
);

const Setup: FC<{ cache: ConfiguredCache; snippets: Snippets; isAdmin: boolean }> = (props) => {
  const { cache, snippets, isAdmin } = props;
  const { isPrivate } = cache.settings;
  const netrc = <Snippet title="/etc/nix/netrc" text={snippets.netrc} />;
  return (
    <>
      <div class="hero">
        <h1>
          The {cache.name} cache <Badge kind={isPrivate ? "private" : "public"} />
        </h1>
        <p class="lead">Add it to Nix, and download what would otherwise be built.</p>
        <SearchForm cache={cache} />
      </div>
      <dl class="card credentials">
        <Credential label="URL" value={snippets.url} />
        {snippets.publicKey && <Credential label="Public key" value={snippets.publicKey} />}
      </dl>
      {!snippets.publicKey && (
        <p class="notice">
          This cache has no signing key. Nix accepts a path from it only if the path is
          content-addressed, or its uploader signed it with a key that you trust.
        </p>
      )}
      <Step
        title="Download from it"
        notes={[
          <>
            <code>narthex use</code> adds the cache and its key to your <code>nix.conf</code>.
          </>,
          isPrivate && (
            <>
              The cache is private. <code>narthex login</code> asks for a token with{" "}
              <code>read:{cache.name}</code>.
            </>
          ),
        ]}
      >
        <Snippet title="Use the cache" text={snippets.use} />
        <Alternative title="Without the narthex command">
          <p class="muted">
            Use one of the first three. After you edit <code>nix.conf</code>, restart the Nix
            daemon.
          </p>
          <Snippet title="/etc/nix/nix.conf" text={snippets.nixConf} />
          <Snippet title="NixOS" text={snippets.nixos} />
          <Snippet title="flake.nix" text={snippets.flake} />
          {isPrivate && netrc}
        </Alternative>
      </Step>
      <Step
        title="Push to it"
        notes={[
          <>
            This needs a token with <code>write:{cache.name}</code>. With{" "}
            <code>read:{cache.name}</code> as well, <code>narthex push</code> sends only what the
            cache lacks.
          </>,
          isAdmin && <a href={`${TOKENS}?cache=${cache.name}`}>Make a token</a>,
        ]}
      >
        <Snippet title="Push a closure" text={snippets.push} />
        <Alternative title="With Nix alone">
          {netrc}
          <Snippet title="Shell" text={snippets.copy} />
        </Alternative>
      </Step>
      <Step
        title="Push from CI"
        notes={[
          <>
            On GitHub a job logs in by OIDC, so it needs no secret. <code>OWNER/narthex</code> is
            the repository that you take Narthex from.
          </>,
          snippets.oidc
            ? "This deployment does not trust GitHub yet. Its owner adds the settings shown, and deploys."
            : "The deployment's OIDC rules must give your repository leave to write here.",
        ]}
      >
        <Snippet title="A job for GitHub Actions" text={snippets.workflow} />
        {snippets.oidc && <Snippet title="The deployment's settings" text={snippets.oidc} />}
        <Alternative title="Other CI systems">
          <p class="muted">
            Give the job a token in the secret variable <code>NARTHEX_TOKEN</code>.
          </p>
          <Snippet title="The job's script" text={snippets.otherCi} />
        </Alternative>
      </Step>
    </>
  );
};

async function showSetup({ cache, caller, config, request, url }: Visit): Promise<View | Response> {
  if (url.searchParams.has("sign-in")) return redirect(homeLink(cache));
  const snippets = snippetsFor(cache, url, config.oidc);
  if (wantsHtml(request)) {
    const body = (
      <Setup
        cache={cache}
        snippets={snippets}
        isAdmin={await caller.may("admin", cache.settings)}
      />
    );
    return { title: `The ${cache.name} cache`, section: "Set up", body };
  }
  const text = `# Narthex, a Nix binary cache. To use it, add this to nix.conf:\n${snippets.nixConf}\n`;
  return new Response(text, {
    headers: { "Content-Type": "text/plain; charset=utf-8", Vary: "Accept" },
  });
}

export const SETUP_PAGES: readonly Route[] = [
  ...["/", "/:cache/"].map((path) =>
    page({ path, summary: "How to use a cache", show: showSetup }),
  ),
  page({
    path: "/:cache",
    summary: "Takes a browser from the URL that Nix is given to the cache's page",
    async show({ cache, request }) {
      if (!wantsHtml(request)) throw notFound("not found");
      return redirect(homeLink(cache));
    },
  }),
];
