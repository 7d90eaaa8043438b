/** Before 2.33.2, Nix retries a failed upload without its body, and then waits for minutes. */
const FIRST_TO_RESEND = 2_033_002;

function nixVersionOf({ headers }: Request): number | undefined {
  const agent = headers.get("User-Agent") ?? "";
  if (/\bLix\//.test(agent)) return 0;
  const [, major, minor, patch = 0] = /\bNix\/(\d+)\.(\d+)(?:\.(\d+))?/.exec(agent) ?? [];
  return major ? Number(major) * 1e6 + Number(minor) * 1e3 + Number(patch) : undefined;
}

/** Whether it is Nix itself. Its older `s3://` store goes by the name of Amazon's library. */
export function isNix(request: Request): boolean {
  const agent = request.headers.get("User-Agent") ?? "";
  return nixVersionOf(request) !== undefined || agent.startsWith("aws-sdk-cpp");
}

export function hangsOnRetry(request: Request): boolean {
  return request.method === "PUT" && (nixVersionOf(request) ?? FIRST_TO_RESEND) < FIRST_TO_RESEND;
}

/** Whether the client is known to send an upload again after a 503. */
export function resendsUploads(request: Request): boolean {
  return (nixVersionOf(request) ?? 0) >= FIRST_TO_RESEND;
}
