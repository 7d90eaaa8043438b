import type { FC } from "hono/jsx";
import type { Draft } from "../../draft.ts";
import { wordsIn } from "../../draft.ts";
import { Checkbox, Choice, Group, LinesField, TextField } from "../../fields.tsx";
import { firstValuesIn, SHOWN, upstreamRowsIn } from "./cache-values.ts";

export const CACHE_LABELS = {
  priority: "Priority",
  max_idle: "Longest time unused",
  max_size: "Largest size",
  inherit: "Inherits from",
  max_path_size: "Largest path",
  quota: "Quota",
  deny: "Denied names",
  url: "Upstream URL",
  public_keys: "Public keys",
  mode: "Mode",
} as const;

const UpstreamFields: FC<{ draft: Draft; row: number; isNew: boolean }> = ({
  draft,
  row,
  isNew,
}) => (
  <Group
    legend={
      isNew ? "Add an upstream, to ask about paths that this cache lacks" : `Upstream ${row + 1}`
    }
  >
    <TextField
      draft={draft}
      name={`url.${row}`}
      label={CACHE_LABELS.url}
      hint={isNew && "Such as https://cache.nixos.org"}
    />
    <Choice
      draft={draft}
      name={`mode.${row}`}
      label={CACHE_LABELS.mode}
      options={[
        ["redirect", "Redirect: send Nix there"],
        ["mirror", "Mirror: keep a copy"],
      ]}
    />
    <LinesField
      draft={draft}
      name={`public_keys.${row}`}
      label={CACHE_LABELS.public_keys}
      hint="One a line. This cache signs whatever one of them has signed."
    />
    {!isNew && <Checkbox draft={draft} name={`remove.${row}`} label="Remove this upstream" />}
  </Group>
);

/** The settings that both making and changing a cache ask for. Only the server's admin sets a quota. */
export const CacheFields: FC<{ draft: Draft; parents: readonly string[]; isAdmin: boolean }> = ({
  draft,
  parents,
  isAdmin,
}) => {
  const shown = firstValuesIn(draft.values);
  const choices = new Set([...parents, ...wordsIn(shown, "inherit")]);
  const rows = upstreamRowsIn(shown);
  return (
    <>
      <input type="hidden" name={SHOWN} value={draft.values.get(SHOWN) ?? ""} />
      <Group legend="Access">
        <Choice
          draft={draft}
          name="visibility"
          label="Visibility"
          options={[
            ["private", "Private: reading needs a token"],
            ["public", "Public: anyone may read"],
          ]}
        />
        <TextField
          draft={draft}
          name="priority"
          label={CACHE_LABELS.priority}
          placeholder="41"
          hint="Nix asks lower numbers first. cache.nixos.org has 40."
        />
        {shown.get("visibility") === "private" && (
          <Checkbox
            draft={draft}
            name="publish"
            label="Yes, let anyone read all that is in this cache"
          />
        )}
      </Group>
      <Group legend="Retention">
        <TextField
          draft={draft}
          name="max_idle"
          label={CACHE_LABELS.max_idle}
          placeholder="No limit"
          hint="Such as 90d or 12w. A path that is unused for longer expires."
        />
        <TextField
          draft={draft}
          name="max_size"
          label={CACHE_LABELS.max_size}
          placeholder="No limit"
          hint="Such as 50GB. Beyond it, the least recently used paths expire."
        />
      </Group>
      <Group legend="Limits on pushes">
        <TextField
          draft={draft}
          name="max_path_size"
          label={CACHE_LABELS.max_path_size}
          placeholder="No limit"
          hint="Such as 2GB. A path with a larger NAR is refused."
        />
        <TextField
          draft={draft}
          name="deny"
          label={CACHE_LABELS.deny}
          placeholder="None"
          hint="Such as *cuda*, with spaces between them."
        />
        {isAdmin && (
          <TextField
            draft={draft}
            name="quota"
            label={CACHE_LABELS.quota}
            placeholder="No limit"
            hint="Such as 500GB. Beyond it, every push is refused."
          />
        )}
      </Group>
      <Group legend="The cache's own life">
        <Choice
          draft={draft}
          name="protected"
          label="Protection"
          options={[
            ["", "It can be destroyed"],
            ["yes", "It refuses to be destroyed"],
          ]}
        />
        <TextField
          draft={draft}
          name="expires_at"
          label="Expires"
          placeholder="Never"
          hint="Such as 7d, or a date. The cache is then destroyed."
        />
      </Group>
      <Group legend="Another cache of this server">
        <Choice
          draft={draft}
          name="inherit"
          label={CACHE_LABELS.inherit}
          hint="Whoever can read this cache can then read that one's paths."
          options={[["", "None"], ...Array.from(choices, (name) => [name, name] as const)]}
        />
      </Group>
      {[...rows, rows.length].map((row) => (
        <UpstreamFields draft={draft} row={row} isNew={row === rows.length} />
      ))}
    </>
  );
};
