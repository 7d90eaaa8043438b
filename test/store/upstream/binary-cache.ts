import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { SecretKey } from "../../../src/nix/keys.ts";

/**
 * Somebody else's cache on loopback, for one test. It serves `files`, where a function answers by
 * itself, and then `folder`. With `authorization`, it insists on that header.
 */
export async function startBinaryCache({
  folder,
  authorization,
  key = SecretKey.generate("upstream-1"),
} = {}) {
  const files = new Map();
  const requests = [];
  const server = createServer((request, response) => {
    const { headers } = request;
    // As nginx does.
    const url = request.url.replace(/\/\/+/, "/");
    requests.push({ url, headers });
    const onDisk = folder && join(folder, decodeURIComponent(url));
    const file =
      files.get(url) ?? (onDisk && existsSync(onDisk) ? readFileSync(onDisk) : undefined);
    if (authorization && headers.authorization !== authorization) response.writeHead(401).end();
    else if (typeof file === "function") file(response, request);
    else response.writeHead(file === undefined ? 404 : 200).end(file);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  const url = `http://127.0.0.1:${server.address().port}`;
  const publicKey = String(key.publicKey);
  return {
    url,
    key,
    publicKey,
    files,
    requests,
    as: (mode, more) => ({ url, public_keys: [publicKey], mode, ...more }),
    /** Takes paths from test/support/paths.ts. */
    hold(...paths) {
      for (const path of paths) {
        files.set(`/${path.hash}.narinfo`, path.narinfoText);
        files.set(`/${path.url}`, path.file);
      }
    },
  };
}
