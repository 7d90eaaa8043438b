import { once } from "node:events";
import { createServer } from "node:http";
import { onTestFinished } from "vitest";

export const S3_CREDENTIALS = { accessKeyId: "test-key", secretAccessKey: "test-secret" };

export const S3_SECRETS = {
  NARTHEX_S3_ACCESS_KEY_ID: S3_CREDENTIALS.accessKeyId,
  NARTHEX_S3_SECRET_ACCESS_KEY: S3_CREDENTIALS.secretAccessKey,
};

/** Of a server started with `s3Credentials`. Its bucket is named `narthex`. */
export const s3EndpointOf = (server) => `${server.url}/cdn-cgi/local/r2/s3`;

export const s3Error = (status, code) => ({
  status,
  body: `<Error><Code>${code}</Code><Message>as the store puts it</Message></Error>`,
});

/** A loopback server whose `reply(request, body)` gives `{ status, headers, body }`. */
export async function startStandIn(reply) {
  const server = createServer(async (request, response) => {
    const answer = await reply(request, Buffer.concat(await request.toArray()));
    if (answer) response.writeHead(answer.status ?? 200, answer.headers).end(answer.body);
    else response.destroy();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  return `http://127.0.0.1:${server.address().port}`;
}
