import { BlockList, isIP } from "node:net";
import { NarthexError } from "../../errors.ts";

/** The proxy that Nix's curl would use for a URL. Like curl, this ignores `HTTP_PROXY`. */
export function proxyFor(url: URL, env: NodeJS.ProcessEnv = process.env): URL | undefined {
  const own = url.protocol === "https:" ? ["https_proxy", "HTTPS_PROXY"] : ["http_proxy"];
  const variable = [...own, "all_proxy", "ALL_PROXY"].find((name) => env[name]?.trim());
  if (!variable || isExempt(url, env.no_proxy || env.NO_PROXY || "")) return undefined;
  const given = env[variable]?.trim() ?? "";
  const text = given.includes("://") ? given : `http://${given}`;
  if (URL.canParse(text) && /^(https?|socks(4a?|5h?)):\/\//i.test(text)) return new URL(text);
  // Not quoted, since it may hold a password.
  const message = `${variable} is not a proxy's address, such as http://host:3128`;
  throw new NarthexError("misconfigured", message);
}

function isExempt({ hostname }: URL, list: string): boolean {
  const bare = (name: string): string => name.toLowerCase().replace(/^[.[]|[.\]]$/g, "");
  const host = bare(hostname);
  const covers = (entry: string): boolean =>
    isIP(host) ? isInNetwork(host, entry) : host === entry || host.endsWith(`.${entry}`);
  return list.trim() === "*" || (list.match(/[^\s,]+/g) ?? []).map(bare).some(covers);
}

/** `network` is an address, with or without a prefix length. */
function isInNetwork(address: string, network: string): boolean {
  const [type, width] = isIP(address) === 4 ? (["ipv4", 32] as const) : (["ipv6", 128] as const);
  const [start = "", bits = String(width)] = network.split("/");
  if (isIP(start) !== isIP(address) || !/^\d+$/.test(bits) || Number(bits) > width) return false;
  const list = new BlockList();
  list.addSubnet(start, Number(bits), type);
  return list.check(address, type);
}
