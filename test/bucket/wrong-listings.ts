/** What a wrong listing keeps of the entries that it should have. */
export const OMISSIONS = {
  empty: () => [],
  short: (entries) => entries.slice(0, entries.length >> 1),
  headless: (entries) => entries.slice(1),
};

/** A page that lacks something, and claims to be the last. */
export function omitFrom({ objects, folders }, how) {
  return { objects: OMISSIONS[how](objects), folders: folders && OMISSIONS[how](folders) };
}

/** An interceptor that spoils every listing whose prefix matches. */
export const listingWrongly =
  (prefixes, how = "empty") =>
  async ({ operation, key }, proceed) =>
    operation === "list" && prefixes.test(key) ? omitFrom(await proceed(), how) : proceed();
