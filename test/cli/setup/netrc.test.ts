import { expect, test } from "vitest";
import {
  credentialsIn,
  netrcHostOf,
  withoutEntries,
  withPassword,
} from "../../../src/cli/setup/netrc.ts";

const OURS = "machine host login narthex password new";
const OTHER = "machine other login me password kept\n";

test.each([
  ["an empty file", "", ""],
  ["no last newline", "machine a password b", "machine a password b"],
  ["a byte-order mark", `\xef\xbb\xbfmachine host password old\n${OTHER}`, OTHER],
  [
    "an entry over lines",
    `${OTHER}machine HOST\n\tlogin me\n\tpassword old # x\n`,
    `${OTHER}\t# x\n`,
  ],
  ["a quoted password", 'machine host password "a \\" b"\n', ""],
  ["an empty password", `machine host login narthex password \n${OTHER}`, OTHER],
  ["two entries on a line", `machine host password old ${OTHER}`, OTHER],
  ["a default entry", "default login a password b\n", "default login a password b\n"],
  ["keywords as values", "machine a login machine host\n", "machine a login machine host\n"],
  [
    "a misspelt entry",
    "machin a login b password c\n",
    "machine invalid\nmachin a login b password c\n",
  ],
  ["an open macro", "macdef x\nmachine host\n", "macdef x\nmachine host\n"],
  [
    "a login that swallows the next word",
    `machine a login\nmachine host password old\n${OTHER}`,
    `machine a login\nmachine host\n${OTHER}`,
  ],
])("the token goes first into a netrc with %s", (_, before, rest) => {
  const after = `${OURS}\n${rest}`;
  expect(withPassword(before, "host", "new")).toBe(after);
  expect(withPassword(after, "host", "new")).toBe(after);
  expect(credentialsIn(after, "host")?.password).toBe("new");
  expect(withoutEntries(after, "host", (password) => password === "new")).toBe(rest);
});

test("line ends are kept", () => {
  const before = "# machine host password old\r\n";
  expect(withPassword(before, "host", "new")).toBe(`${OURS}\r\n${before}`);
});

test("a host with an empty password is never given the next host's", () => {
  for (const unfinished of ["login me password ", "login"])
    expect(credentialsIn(`machine host ${unfinished}\n${OTHER}`, "host")).toBeUndefined();
});

test("netrc knows neither ports nor brackets", () => {
  expect(netrcHostOf("http://[::1]:8787/team")).toBe("::1");
});
