import { homedir } from "node:os";
import { join } from "node:path";
import { AwsV4Signer } from "aws4fetch";
import { MiB, toHex, toText } from "../../codec/bytes.ts";
import { collect } from "../../codec/streams.ts";
import { decodeTextFile } from "../../config/toml.ts";
import { invalid, NarthexError, quote } from "../../errors.ts";
import { hashOf } from "../../nix/hash.ts";
import { readIfPresent } from "../files.ts";
import type { SourceCache } from "./source-cache.ts";
import { type Authorize, download, webCache } from "./web-cache.ts";

const MAX_PAGE_BYTES = 8 * MiB;

interface Credentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string | undefined;
}

/** Takes Nix's form: `s3://bucket/prefix?endpoint=…&region=…&scheme=…&profile=…`. */
export function s3Cache(address: URL): SourceCache {
  const { env } = process;
  const parameter = (name: string): string | undefined =>
    address.searchParams.get(name) || undefined;
  const region = parameter("region") ?? (env.AWS_REGION || "us-east-1");
  const endpoint = parameter("endpoint") ?? `s3.${region}.amazonaws.com`;
  const server = endpoint.includes("://")
    ? endpoint
    : `${parameter("scheme") ?? "https"}://${endpoint}`;
  if (!URL.canParse(server)) throw invalid(`${quote(endpoint)} is not an S3 endpoint`);
  const bucket = new URL(`${server.replace(/\/+$/, "")}/${address.host}/`);
  if (parameter("addressing-style") === "virtual") {
    bucket.hostname = `${address.host}.${bucket.hostname}`;
    bucket.pathname = "/";
  }
  const folder = address.pathname.replace(/^\/+/, "").replace(/([^/])\/*$/, "$1/");
  const prefix = decodeURIComponent(folder);
  const credentials = credentialsFor(parameter("profile"));
  const authorize = credentials && signing(credentials, region);
  return {
    ...webCache(new URL(`./${folder}`, bucket), authorize),
    name: `s3://${address.host}${address.pathname}`,
    async *list(within) {
      const start = within ? `${prefix}${within}/` : prefix;
      const query = { "list-type": "2", prefix: start, ...(!within && { delimiter: "/" }) };
      for await (const key of keysIn(bucket, query, authorize)) yield key.slice(prefix.length);
    },
  };
}

function signing(credentials: Credentials, region: string): Authorize {
  const headers = { "X-Amz-Content-Sha256": toHex(hashOf(new Uint8Array()).digest) };
  return async ({ href: url }) =>
    (await new AwsV4Signer({ ...credentials, url, headers, region, service: "s3" }).sign()).headers;
}

async function* keysIn(
  bucket: URL,
  query: Readonly<Record<string, string>>,
  authorize: Authorize | undefined,
): AsyncGenerator<string> {
  const { DOMParser } = await import("@xmldom/xmldom");
  const url = new URL(`?${new URLSearchParams(query)}`, bucket);
  for (;;) {
    const xml = toText(
      await collect(await download(url, authorize), MAX_PAGE_BYTES, "the listing"),
    );
    const page =
      xml.includes("<ListBucketResult") && new DOMParser().parseFromString(xml, "text/xml");
    const all = (tag: string): string[] =>
      Array.from(page ? page.getElementsByTagName(tag) : [], (node) => node.textContent ?? "");
    const [[isTruncated], [next]] = [all("IsTruncated"), all("NextContinuationToken")];
    // Otherwise a part of the cache would pass for all of it.
    if (isTruncated !== "false" && !next) {
      throw new NarthexError("misconfigured", `${bucket.origin} does not answer ListObjectsV2`);
    }
    yield* all("Key");
    if (isTruncated === "false" || !next) return;
    url.searchParams.set("continuation-token", next);
  }
}

/** From the environment or the shared credentials file. Without any, requests go unsigned. */
function credentialsFor(named: string | undefined): Credentials | undefined {
  const { env } = process;
  const from = (read: (name: string) => string | undefined): Credentials | undefined => {
    const [accessKeyId, secretAccessKey] = [
      read("aws_access_key_id"),
      read("aws_secret_access_key"),
    ];
    if (!accessKeyId || !secretAccessKey) return undefined;
    return { accessKeyId, secretAccessKey, sessionToken: read("aws_session_token") || undefined };
  };
  const given = !named && from((name) => env[name.toUpperCase()]?.trim());
  if (given) return given;
  const file = env.AWS_SHARED_CREDENTIALS_FILE || join(homedir(), ".aws", "credentials");
  const profile = named ?? (env.AWS_PROFILE || "default");
  const sections = decodeTextFile(readIfPresent(file) ?? new Uint8Array()).split(/^[ \t]*\[/m);
  const section = sections.find((text) => text.startsWith(`${profile}]`)) ?? "";
  const saved = from(
    (name) => new RegExp(`^\\s*${name}[ \\t]*=[ \\t]*(\\S+)`, "im").exec(section)?.[1],
  );
  if (saved || profile === "default") return saved;
  throw new NarthexError("misconfigured", `${file} has no keys for the profile ${quote(profile)}`);
}
