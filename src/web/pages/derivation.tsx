import type { Child, FC } from "hono/jsx";
import { MiB, toText } from "../../codec/bytes.ts";
import { plural } from "../../codec/quantities.ts";
import { collect } from "../../codec/streams.ts";
import { hasCode } from "../../errors.ts";
import { parseDerivation } from "../../nix/derivation/aterm.ts";
import {
  type Derivation,
  derivationName,
  isDerivationPath,
} from "../../nix/derivation/derivation.ts";
import type { Cache } from "../../store/cache.ts";
import type { PathFiles } from "../../store/queries/files.ts";
import { Card, Facts, Mention } from "../parts.tsx";

const MAX_DERIVATION_SHOWN = MiB;

const Recipe: FC<{ cache: Cache; derivation: Derivation }> = ({ cache, derivation }) => {
  const { outputs, system, builder, args, env } = derivation;
  return (
    <Card title="Derivation">
      <Facts
        rows={[
          ...Array.from(outputs, ([name, output]): [string, Child] => [
            `Output ${name}`,
            "path" in output ? (
              <Mention cache={cache} path={output.path} />
            ) : (
              `${output.kind}: known once it is built`
            ),
          ]),
          ["System", system],
          ["Builder", <code>{toText(builder)}</code>],
          ["Arguments", args.length > 0 && args.map((each) => <code>{toText(each)}</code>)],
        ]}
      />
      <details class="more">
        <summary>{plural(env.size, "environment variable")}</summary>
        <Facts rows={Array.from(env, ([name, value]) => [name, <code>{toText(value)}</code>])} />
      </details>
    </Card>
  );
};

/** Nothing, unless the path is a derivation that can be read. */
export async function derivationCard(cache: Cache, files: PathFiles): Promise<Child> {
  const { root } = files.tree;
  const { path } = files.record.info;
  if (!isDerivationPath(path) || root.type !== "file" || root.size > MAX_DERIVATION_SHOWN) {
    return undefined;
  }
  const bytes = await collect(files.read(root), root.size);
  try {
    const derivation = parseDerivation(bytes, derivationName(path), cache.settings.storeDir);
    return <Recipe cache={cache} derivation={derivation} />;
  } catch (error) {
    if (hasCode(error, "invalid", "unsupported")) return undefined;
    throw error;
  }
}
