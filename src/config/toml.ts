import { parse, TomlError } from "smol-toml";
import { NarthexError } from "../errors.ts";

export { decodeTextFile } from "../codec/text-file.ts";

export function parseToml(text: string, source: string): Record<string, unknown> {
  try {
    return parse(text.replace(/^\uFEFF/, "").replace(/\r\n?/g, "\n"));
  } catch (cause) {
    if (!(cause instanceof TomlError)) throw cause;
    // The library's message goes on to quote the file, which may hold a secret.
    const [problem] = cause.message.split("\n");
    throw new NarthexError("misconfigured", `${source}, line ${cause.line}: ${problem}`, { cause });
  }
}
