// Takes the socket of a proxy that has failed, and answers "missing", so that Nix goes on to the
// real cache. It shares no code with the client, which may be what is broken.
import { createServer } from "node:http";

/** In milliseconds. The next connection after that starts the real proxy again. */
const LIFETIME = 30_000;
const headers = { "Narthex-Proxy": JSON.stringify({ fault: "down" }), Connection: "close" };

const server = createServer((_, response) => response.writeHead(404, headers).end());
server.listen({ fd: 3 });
setTimeout(() => {
  server.close();
  server.closeAllConnections();
}, LIFETIME);
