import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { givenToken } from "../../src/cli/target.ts";
import { scratch } from "../support/programs.ts";

const TOKEN = "eyJa.secret.c";

function readFrom(content) {
  const file = join(scratch(), "token");
  writeFileSync(file, content);
  vi.stubEnv("NARTHEX_TOKEN", "").stubEnv("NARTHEX_TOKEN_FILE", file);
  onTestFinished(() => vi.unstubAllEnvs());
  return givenToken({});
}

test("a token's file may be saved in any way that an editor does", () => {
  const text = `\uFEFF${TOKEN}\r\n`;
  const files = [text, Buffer.from(text, "utf16le"), Buffer.from(text, "utf16le").swap16()];
  expect(files.map(readFrom)).toEqual([TOKEN, TOKEN, TOKEN]);
});

test.each([
  ["quotes", `"${TOKEN}"`],
  ["quotes", `“${TOKEN}”`],
  ["Bearer", `Bearer ${TOKEN}`],
  ["Bearer", `Authorization: Bearer ${TOKEN}`],
  ["NAME=", `export NARTHEX_TOKEN=${TOKEN}`],
  ["netrc", `machine host login narthex password ${TOKEN}`],
  ["JSON", `{"token":"${TOKEN}"}`],
  ["several lines", `# for CI\n${TOKEN}`],
  ["UTF-16", Buffer.from(TOKEN, "utf16le")],
])("a slip is named, and the token is not shown: %s", (named, content) => {
  expect(() => readFrom(content)).toThrow(new RegExp(`^(?!.*secret).*/token .*${named}`));
});
