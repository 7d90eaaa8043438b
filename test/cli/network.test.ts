import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { Agent, createServer as createPlain } from "node:http";
import { createServer } from "node:https";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { proxyFor } from "../../src/cli/network/proxy-settings.ts";
import { request as send } from "../../src/cli/network/request.ts";
import { makeCertificate, makeChain } from "../support/certificates.ts";
import { run } from "../support/processes.ts";
import { scratch, testWith } from "../support/programs.ts";
import { narthex } from "./run.ts";

test.each([
  ["http://a.example", { http_proxy: "p:1" }, "http://p:1/"],
  ["http://a.example", { HTTP_PROXY: "p:1", https_proxy: "p:1" }, undefined],
  ["https://a.example", { HTTPS_PROXY: "p:1", all_proxy: "p:2" }, "http://p:1/"],
  ["https://a.example", { ALL_PROXY: "socks5h://p:2" }, "socks5h://p:2"],
  ["https://a.example", { https_proxy: "p:1", no_proxy: "*" }, undefined],
  ["https://b.a.example", { https_proxy: "p:1", NO_PROXY: "x, .A.example" }, undefined],
  ["https://ba.example", { https_proxy: "p:1", no_proxy: "a.example" }, "http://p:1/"],
  ["http://10.1.2.3", { http_proxy: "p:1", no_proxy: "10.0.0.0/8" }, undefined],
  ["http://10.1.2.3", { http_proxy: "p:1", no_proxy: "2.3,11.0.0.0/8" }, "http://p:1/"],
  ["http://[::1]:5", { http_proxy: "p:1", no_proxy: "::1" }, undefined],
])("the proxy for %s under %o is curl's", (url, env, expected) => {
  expect(proxyFor(new URL(url), env)?.href).toBe(expected);
});

test("a connection that never comes is given up", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout"] });
  onTestFinished(() => vi.useRealTimers());
  const agent = Object.assign(new Agent(), { addRequest: () => queueMicrotask(vi.runAllTimers) });
  await expect(send(new URL("http://127.0.0.1"), { agent })).rejects.toThrow("does not answer");
});

async function portOf(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  return server.address().port;
}

/** The command, without this machine's proxies and certificates. */
function unconfigured() {
  const unset = Object.keys(process.env).filter((name) => /_proxy$|SSL_CERT_FILE/i.test(name));
  return narthex({ env: Object.fromEntries(unset.map((name) => [name, undefined])) });
}

testWith(["openssl"], "the command follows Nix's proxy and certificate settings", async () => {
  const [key, cert] = ["key.pem", "cert.pem"].map((name) => join(scratch(), name));
  const subject = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"];
  const request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "1", ...subject];
  await run("openssl", [...request, "-keyout", key, "-out", cert]);
  const answer = (_, response) => response.end('{"identities":[],"caches":{}}');
  const port = await portOf(
    createServer({ key: readFileSync(key), cert: readFileSync(cert) }, answer),
  );
  const seen = [];
  const proxy = createPlain((incoming, response) => answer(seen.push(incoming.url), response));
  proxy.on("connect", ({ headers }, socket) => {
    seen.push(headers["proxy-authorization"]);
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    const onward = connect(port, "127.0.0.1").on("error", () => {});
    socket
      .on("error", () => {})
      .pipe(onward)
      .pipe(socket);
  });
  const through = `127.0.0.1:${await portOf(proxy)}`;
  const cli = unconfigured();
  const said = async (env, scheme = "https") =>
    (await cli.attempt(["--url", `${scheme}://127.0.0.1:${port}`, "whoami"], { env })).stderr;

  expect(await said({})).toMatch(/cannot trust .*NIX_SSL_CERT_FILE/);
  expect(await said({ NIX_SSL_CERT_FILE: "/absent", SSL_CERT_FILE: cert })).toContain("=/absent");
  expect(await said({ SSL_CERT_FILE: cert, https_proxy: through, no_proxy: "127.0.0.1" })).toBe("");
  expect(await said({ NIX_SSL_CERT_FILE: cert, https_proxy: `me:p%40ss@${through}` })).toBe("");
  expect(await said({ http_proxy: through }, "http")).toBe("");
  expect(seen).toEqual([`Basic ${btoa("me:p@ss")}`, `http://127.0.0.1:${port}/api/v1/whoami`]);
});

testWith(["openssl"], "the token goes only to a server whose chain is trusted", async () => {
  const [folder, elsewhere] = [scratch(), scratch()];
  const root = await makeCertificate(folder, "Root");
  const tokens = [];
  const server = createServer(await makeChain(folder, root), ({ headers }, response) => {
    tokens.push(headers.authorization);
    response.end('{"identities":[],"caches":{}}');
  });
  const args = ["--url", `https://127.0.0.1:${await portOf(server)}`, "--token", "t", "whoami"];
  const env = { NIX_SSL_CERT_FILE: join(folder, "bundle") };
  const saidTrusting = async (...certificates) => {
    writeFileSync(env.NIX_SSL_CERT_FILE, certificates.join("\n"));
    return (await unconfigured().attempt(args, { env })).stderr;
  };
  expect(await saidTrusting(root.cert)).toBe("");

  const namesake = await makeCertificate(elsewhere, "Root");
  expect(await saidTrusting(namesake.cert)).toContain("cannot trust");
  const reject = ["x509", "-in", join(folder, "Middle.pem"), "-addreject", "serverAuth"];
  const distrusted = (await run("openssl", reject)).stdout;
  expect(await saidTrusting(root.cert, distrusted)).toContain("cannot trust");
  server.setSecureContext(await makeChain(folder, root, "127.0.0.2"));
  expect(await saidTrusting(root.cert)).toContain("cannot trust");
  expect(tokens).toEqual(["Bearer t"]);
});
