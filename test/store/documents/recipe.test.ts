import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { z } from "zod";
import { toBase64 } from "../../../src/codec/bytes.ts";
import { NarEntrySchema } from "../../../src/store/documents/recipe.ts";

const FIXTURES = join(import.meta.dirname, "../../fixtures");

test("each released recipe is one of the three forms, and is written back as the same JSON", () => {
  const forms = new Set();
  for (const name of readdirSync(FIXTURES).filter((each) => /^bucket-v[12]/.test(each))) {
    const { objects } = JSON.parse(readFileSync(join(FIXTURES, name), "utf8"));
    for (const [key, base64] of Object.entries(objects)) {
      if (!key.includes("/nars/")) continue;
      const { version: _, ...json } = JSON.parse(Buffer.from(base64, "base64"));
      const entry = NarEntrySchema.parse(json);
      const { inline, ...written } = z.encode(NarEntrySchema, entry);
      expect({ ...written, inline: inline && toBase64(inline) }).toEqual(json);
      forms.add(entry.storage?.form ?? entry.kind);
    }
  }
  expect([...forms].sort()).toEqual(["alias", "delta", "loose", "whole"]);
});
