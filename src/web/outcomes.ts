// A form ends in a redirect, which names what was done. A link cannot put words of its own there.

export const OUTCOME_PARAMETER = "done";

export const OUTCOMES = {
  created: "The cache was created. It reaches every data centre within a minute.",
  configured: "The settings were saved. They reach every data centre within a minute.",
  unchanged: "Nothing was changed.",
  destroyed: "The cache was destroyed.",
  "cache-restored": "The cache is back, with its paths, its key, its pins and its tokens.",
  rotating: "The cache now signs with both keys.",
  rotated: "The old key was dropped.",
  revoked: "The token was revoked. It stops working everywhere within a minute.",
  pinned: "The path is pinned.",
  "rolled-back": "The pin was rolled back.",
  unpinned: "The pin was removed.",
  deleted: "The path was deleted.",
  "deleted-all": "The path was deleted, and so were those that depended on it.",
  restored: "What was deleted is back.",
  dismissed: "The rejected path is no longer reported.",
  collecting: "The collection was queued.",
} as const;

export type Outcome = keyof typeof OUTCOMES;

export function withOutcome(address: string, outcome: Outcome): string {
  return `${address}${address.includes("?") ? "&" : "?"}${OUTCOME_PARAMETER}=${outcome}`;
}

export function outcomeIn({ searchParams }: URL): Outcome | undefined {
  const name = searchParams.get(OUTCOME_PARAMETER) ?? "";
  return Object.hasOwn(OUTCOMES, name) ? (name as Outcome) : undefined;
}
