import { readFileSync } from "node:fs";
import { Command, Option } from "commander";
import { plural } from "../../codec/quantities.ts";
import { decodeTextFile } from "../../config/toml.ts";
import { conflict, notFound } from "../../errors.ts";
import { SecretKey } from "../../nix/keys.ts";
import type { Context } from "../context.ts";
import { readSecretKey, readStdin } from "../input.ts";

export function keyCommand(context: Context): Command {
  const key = new Command("key").description(
    "make, read and replace signing keys, in Nix's format",
  );
  key
    .command("generate")
    .description("print a new secret key")
    .argument("<name>", "such as cache.example.org-1")
    .action((name: string) => {
      const secret = SecretKey.generate(name);
      const keys = { secretKey: secret.reveal(), publicKey: secret.publicKey.toString() };
      context.output.result(keys, ({ secretKey }) => secretKey);
      if (!context.output.isJson) context.output.note(`Its public key is ${keys.publicKey}`);
    });
  key
    .command("public")
    .description("print the public half of a secret key, or else the cache's public key")
    .argument("[file]", "the secret key; it may also be piped in")
    .action(async (file: string | undefined) => {
      const publicKey = await publicKeyOf(context, file);
      context.output.result({ publicKey }, () => publicKey);
    });
  key
    .command("rotate")
    .description(
      "have a cache sign with a new key beside its old one, and print the new public key",
    )
    .argument("<cache>", "its name or its URL")
    .addOption(
      new Option("--to <file>", "take this secret key, and make none; - reads stdin").conflicts(
        "finish",
      ),
    )
    .option("--finish", "stop signing with the old key")
    .action((named: string, options: RotateOptions) => rotate(context, named, options));
  key
    .command("reseal")
    .description(
      "while the master key is being replaced: let every cache's key do without the old one",
    )
    .action(async () => {
      const result = await context.client().caches.reseal();
      context.output.result(
        result,
        ({ resealed }) => `Resealed the keys of ${plural(resealed.length, "cache")}`,
      );
      if (result.lost.length > 0)
        throw conflict(
          `no key in NARTHEX_SIGNING_KEY opens the keys of ${result.lost.join(", ")}; add the old master key after the new`,
        );
    });
  return key;
}

interface RotateOptions {
  readonly to?: string;
  readonly finish?: boolean;
}

async function rotate(
  context: Context,
  named: string,
  { to, finish }: RotateOptions,
): Promise<void> {
  const { output } = context;
  const { caches, http } = context.client(context.targetNamed(named));
  const secretKey = to === undefined ? undefined : (await readSecretKey(to)).reveal();
  const cache = await (finish
    ? caches.finishRotation(http.cache)
    : caches.beginRotation(http.cache, secretKey));
  const { name, publicKey, outgoingPublicKey } = cache;
  output.result({ publicKey, outgoingPublicKey }, () => String(publicKey));
  if (!output.isChatty) return;
  output.note(
    finish
      ? `Within a minute, ${name} signs with this key alone.`
      : `Within a minute, ${name} signs with this key and with ${outgoingPublicKey}.\n` +
          `Add it to every client's trusted-public-keys, and then run \`narthex key rotate ${name} --finish\`.`,
  );
}

async function publicKeyOf(context: Context, file: string | undefined): Promise<string> {
  let secret = "";
  if (file !== undefined && file !== "-") secret = decodeTextFile(readFileSync(file));
  else if (file === "-" || !process.stdin.isTTY) secret = await readStdin();
  if (file !== undefined || secret !== "")
    return SecretKey.parse(secret.trim()).publicKey.toString();
  const { name, publicKey } = await context.client().server.cache();
  if (!publicKey) throw notFound(`the cache ${name} has no signing key`);
  return publicKey;
}
