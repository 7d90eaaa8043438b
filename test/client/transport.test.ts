import { expect, test } from "vitest";
import { ApiError, NarthexClient } from "../../src/client/index.ts";
import { toArray } from "../../src/codec/concurrency.ts";
import { listen } from "../cli/relay.ts";

/** A client whose server gives these answers in turn, and whose pauses take no time. */
async function answering(answers, options = {}) {
  const [seen, pauses] = [[], []];
  const url = await listen((request, response) => {
    const [status, body = "", headers = {}] = answers[seen.push(request) - 1] ?? answers.at(-1);
    if (status === "cut") response.destroy();
    else response.writeHead(status, headers).end(body);
  });
  const clock = { now: Date.now, sleep: async (pause) => void pauses.push(pause) };
  return {
    client: new NarthexClient({ url, token: "secret", clock, ...options }),
    seen,
    pauses,
    url,
  };
}

test("a URL may name the cache, and the option overrides it", () => {
  const urlOf = (url, cache) => new NarthexClient({ url, cache }).url;
  expect(urlOf("https://host/team/?priority=1")).toBe("https://host/team");
  expect(urlOf("https://host/team", "main")).toBe("https://host");
  for (const bad of ["host", "ftp://host", "https://host/a/b"]) {
    expect(() => urlOf(bad)).toThrow("is not a cache's URL");
  }
  expect(() => urlOf("https://me:hunter2@host")).toThrow(/^(?!.*hunter2).*credentials/);
  expect(() => urlOf("https://host", "../x")).toThrow("not a cache's name");
  expect(() => new NarthexClient({ url: "https://host", token: "a\nb" })).toThrow("malformed");
});

test("an error has the server's code and line, in text or in S3's XML", async () => {
  const xml = '<?xml version="1.0"?>\n<Error><Message>&#34;ci&#34; &lt; admin</Message></Error>';
  const { client } = await answering([
    [409, "it is pinned\n", { "Narthex-Error": "conflict" }],
    [403, xml, { "Narthex-Error": "forbidden" }],
    [403, "<html>a proxy's page</html>"],
    [200, "<html>another site</html>"],
  ]);
  const failure = () => client.server.status().catch((error) => error);
  const first = await failure();
  expect(first).toBeInstanceOf(ApiError);
  expect(first).toMatchObject({ code: "conflict", status: 409, message: "it is pinned" });
  expect((await failure()).message).toBe('"ci" < admin');
  expect((await failure()).message).toMatch(/answered with status 403$/);
  expect((await failure()).code).toBe("misconfigured");
});

test("passing faults are retried with growing pauses, but only where that is safe", async () => {
  const read = await answering([["cut"], [502], [503, "", { "Retry-After": "5" }], [200, "{}"]]);
  expect(await read.client.server.status()).toEqual({});
  expect(read.pauses[1]).toBeGreaterThanOrEqual(read.pauses[0]);
  expect(read.pauses[2]).toBe(5000);

  const down = await answering([[503]], { retries: 2 });
  await expect(down.client.server.status()).rejects.toMatchObject({ code: "unavailable" });
  expect(down.seen).toHaveLength(3);
  await expect(down.client.tokens.create({ name: "a", permissions: [] })).rejects.toThrow("503");
  expect(down.seen).toHaveLength(4);
});

test("neither the token nor a body follows a redirect to another server", async () => {
  const other = await answering([[200, "{}"]]);
  const { client, seen } = await answering([[307, "", { Location: other.url }]]);
  await client.server.status();
  await expect(client.retention.pin("a", "b")).rejects.toThrow(`a redirect to ${other.url}`);
  expect(seen[0].headers.authorization).toBe("Bearer secret");
  expect(other.seen.map(({ method, headers }) => [method, headers.authorization])).toEqual([
    ["GET", undefined],
  ]);
});

test("lists follow their pages, and names cannot leave their place in the path", async () => {
  const { client, seen } = await answering([
    [200, '{"pins":[1],"next":"a b"}'],
    [200, '{"pins":[2],"next":null}'],
  ]);
  expect(await toArray(client.retention.pins())).toEqual([1, 2]);
  await client.retention.unpin("../x?y");
  expect(seen.slice(1).map(({ url }) => url)).toEqual([
    "/api/v1/caches/main/pins?after=a+b",
    "/api/v1/caches/main/pins/..%2Fx%3Fy",
  ]);
  expect(() => client.retention.unpin("..")).toThrow("not a valid name");
});

const EDGE = { Server: "cloudflare", "CF-Ray": "0-AMS" };
const errorPage = (number) =>
  `<html>${" ".repeat(3000)}<span class="cf-error-code">${number}</span>`;

test.each([
  [403, "Just a moment...", { "cf-mitigated": "challenge" }, "forbidden", "Bot Fight Mode"],
  [413, "<center>cloudflare</center>", {}, "too-large", "in parts"],
  [404, "error code: 1042", EDGE, "misconfigured", "global_fetch_strictly_public"],
  [503, errorPage(1102), EDGE, "unavailable", "Workers Paid"],
  [500, "error code: 1102", {}, "unavailable", "cpu_ms"],
  [524, "", EDGE, "unavailable", "gave up waiting"],
  [413, "<center>nginx</center>", {}, "too-large", "status 413"],
  [404, "error code: 1042", { ...EDGE, "Narthex-Error": "not-found" }, "not-found", "error code"],
])(
  "a page of status %i is told from the Worker's: %#",
  async (status, body, headers, code, cure) => {
    const { client } = await answering([[status, body, headers]]);
    const message = expect.stringContaining(cure);
    await expect(client.server.status()).rejects.toMatchObject({ code, status, message });
  },
);
