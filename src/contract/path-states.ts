export type PathState = "pending" | "ingested" | "unchunked" | "rejected" | "damaged" | "removed";

/** Whether Nix is offered the path. */
export function isServed(state: PathState): boolean {
  return state === "pending" || state === "ingested" || state === "unchunked";
}

/** Whether the path still belongs to the cache, and so keeps its references and content. */
export function isHeld(state: PathState): boolean {
  return isServed(state) || state === "damaged";
}

/** The states that someone should hear of. Each has a folder, so that counting them is a list. */
export const REPORTED_STATES = ["rejected", "unchunked", "damaged"] as const;

export type ReportedState = (typeof REPORTED_STATES)[number];
