import { z } from "zod";
import { DigestSchema } from "../../castore/digest.ts";
import { type Directory, entriesOf, makeDirectory } from "../../castore/directory.ts";
import type { DirectoryGraph } from "../../castore/graph.ts";
import type { Layout } from "../../castore/layout.ts";
import type { Entry } from "../../castore/node.ts";
import { LeavesFirstValidator } from "../../castore/validators.ts";
import { equalBytes, toBase64, toText, utf8 } from "../../codec/bytes.ts";
import { decodeJson } from "../../codec/json.ts";
import type { ByteStream } from "../../codec/streams.ts";
import { BytesSchema, Count } from "../../contract/values.ts";
import { invalid } from "../../errors.ts";

/** Names and link targets are bytes: a string where they are UTF-8, and `{base64}` otherwise. */
const NameSchema = z.union(
  [
    z
      .string()
      .refine((text) => toText(utf8(text)) === text, "holds a lone surrogate; use {base64}")
      .transform(utf8),
    z.strictObject({ base64: BytesSchema }).transform(({ base64 }) => base64),
  ],
  'expected a string or {"base64": "…"}',
);

const named = { name: NameSchema };
const stored = { ...named, digest: DigestSchema, size: Count };

const EntrySchema = z.discriminatedUnion("type", [
  z.strictObject({ ...stored, type: z.literal("directory") }),
  z.strictObject({ ...stored, type: z.literal("file"), executable: z.boolean().default(false) }),
  z.strictObject({ ...named, type: z.literal("symlink"), target: NameSchema }),
]);

const ClosureSchema = z.object({
  directories: z.array(
    z.strictObject({
      digest: DigestSchema.optional(),
      size: Count.optional(),
      entries: z.array(EntrySchema),
    }),
  ),
});

/** Takes directories leaves first, with entries in any order. A stated digest or size is checked. */
export function decodeJsonClosure(bytes: Uint8Array, layout: Layout): DirectoryGraph {
  const { directories } = decodeJson(ClosureSchema, bytes, "the closure");
  const validator = new LeavesFirstValidator(layout);
  for (const [index, stated] of directories.entries()) {
    const directory = makeDirectory(stated.entries.map(entryFromJson), layout);
    for (const field of ["digest", "size"] as const) {
      if (stated[field] === undefined || stated[field] === directory[field]) continue;
      throw invalid(
        `directory ${index} has the ${field} ${directory[field]}, not ${stated[field]}`,
      );
    }
    validator.add(directory.bytes);
  }
  return validator.finish();
}

function entryFromJson({ name, ...node }: z.infer<typeof EntrySchema>): Entry {
  return { name, node };
}

/** An entry at a time, since the text is several times the size of the closure. */
export async function* writeJsonClosure(directories: Iterable<Directory>): ByteStream {
  yield utf8('{"directories":[');
  let beforeDirectory = "";
  for (const directory of directories) {
    const { digest, size } = directory;
    yield utf8(`${beforeDirectory}{"digest":"${digest}","size":${size},"entries":[`);
    let beforeEntry = "";
    for (const entry of entriesOf(directory)) {
      yield utf8(beforeEntry + JSON.stringify(entryToJson(entry)));
      beforeEntry = ",";
    }
    yield utf8("]}");
    beforeDirectory = ",";
  }
  yield utf8("]}\n");
}

function entryToJson({ name, node }: Entry): z.input<typeof EntrySchema> {
  return node.type === "symlink"
    ? { name: nameToJson(name), ...node, target: nameToJson(node.target) }
    : { name: nameToJson(name), ...node };
}

function nameToJson(bytes: Uint8Array): z.input<typeof NameSchema> {
  const text = toText(bytes);
  return equalBytes(utf8(text), bytes) ? text : { base64: toBase64(bytes) };
}
