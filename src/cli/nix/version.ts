import { NarthexError, quote } from "../../errors.ts";

export interface NixVersion {
  /** As `nix --version` prints it. */
  readonly text: string;
  readonly implementation: "nix" | "lix";
  readonly major: number;
  readonly minor: number;
}

/** The 2.x release in which Nix's command line gained each of these. */
const SINCE = {
  /** `x.drv` means that file and `x.drv^*` its outputs. Before, `x.drv` meant the outputs. */
  caretOutputs: 15,
  derivationShow: 15,
  /** Before, only `nix-daemon` took --stdio. */
  daemonStdio: 18,
  configShow: 20,
  jsonFormat: 33,
  buildTrace: 35,
} as const;

/** Lix numbers its releases from 2.90, but its commands are those of the Nix it came from. */
const LIX_ORIGIN = 18;

export function parseNixVersion(output: string): NixVersion {
  const [text = "", vendor, major, minor] = /^nix \((.*)\) (\d+)\.(\d+)\S*/m.exec(output) ?? [];
  if (vendor === undefined) {
    throw new NarthexError("misconfigured", `${quote(output)} is not a version of Nix`);
  }
  const implementation = vendor.includes("Lix") ? "lix" : "nix";
  return { text, implementation, major: Number(major), minor: Number(minor) };
}

export function supports(version: NixVersion, feature: keyof typeof SINCE): boolean {
  if (version.implementation === "lix") return LIX_ORIGIN >= SINCE[feature];
  return version.major > 2 || version.minor >= SINCE[feature];
}
