export const DEFAULT_PROXY_PORT = 8790;

/** On `nix-cache-info`, so that `doctor` can tell the proxy from any other substituter. */
export const PROXY_HEADER = "Narthex-Proxy";
