import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { AwsClient } from "aws4fetch";
import { test } from "vitest";
import { afterFile } from "./cleanup.ts";
import { eventually } from "./eventually.ts";
import { attempt, run, which } from "./processes.ts";
import { scratch, testWith } from "./programs.ts";

// Real S3 servers on loopback. test/support/get-programs installs them.

const PROGRAMS = join(import.meta.dirname, "../../.cache/real-s3");
const HOST = "127.0.0.1";
const BUCKET = "narthex";
const REGION = "us-east-1";

/** In the shape that Garage insists on. */
const KEY = { accessKeyId: `GK${"01".repeat(12)}`, secretAccessKey: "ab".repeat(32) };

const client = new AwsClient({ ...KEY, region: REGION, service: "s3", retries: 0 });

const putBucket = ({ endpoint }) => client.fetch(`${endpoint}/${BUCKET}`, { method: "PUT" });

/** `command` is given a folder and free ports, of which the first is for S3. */
const SERVERS = {
  MinIO: {
    program: "minio-server/bin/minio",
    command: (_, [port]) => ({
      args: ["server", "--quiet", "--certs-dir=certs", `--address=${HOST}:${port}`, "data"],
      env: {
        MINIO_ROOT_USER: KEY.accessKeyId,
        MINIO_ROOT_PASSWORD: KEY.secretAccessKey,
        MINIO_UPDATE: "off",
        MINIO_BROWSER: "off",
        MINIO_CALLHOME_ENABLE: "off",
      },
    }),
    makeBucket: putBucket,
  },

  SeaweedFS: {
    program: "seaweedfs/bin/weed",
    command(folder, ports) {
      const credentials = [{ accessKey: KEY.accessKeyId, secretKey: KEY.secretAccessKey }];
      const identity = { name: "narthex", credentials, actions: ["Admin"] };
      writeFileSync(join(folder, "s3.json"), JSON.stringify({ identities: [identity] }));
      const portFlags = ["s3", "master", "volume", "filer"].flatMap((part, index) => [
        `-${part}.port=${ports[2 * index]}`,
        `-${part}.port.grpc=${ports[2 * index + 1]}`,
      ]);
      const args = [
        ...["server", "-dir=data", `-ip=${HOST}`, `-ip.bind=${HOST}`, "-master.telemetry=false"],
        ...["-master.volumeSizeLimitMB=256", "-volume.max=30", "-filer.localSocket=filer.sock"],
        ...["-s3", "-s3.config=s3.json", `-s3.ip.bind=${HOST}`, "-s3.localSocket=s3.sock"],
        ...["-s3.port.iceberg=0", ...portFlags],
      ];
      return { args };
    },
    makeBucket: putBucket,
  },

  Garage: {
    program: "garage/bin/garage",
    command(folder, [port, rpcPort]) {
      const settings = `
        metadata_dir = "${folder}/meta"
        data_dir = "${folder}/data"
        db_engine = "sqlite"
        replication_factor = 1
        rpc_bind_addr = "${HOST}:${rpcPort}"
        rpc_public_addr = "${HOST}:${rpcPort}"
        rpc_secret = "${KEY.secretAccessKey}"
        s3_api = { s3_region = "${REGION}", api_bind_addr = "${HOST}:${port}" }`;
      writeFileSync(join(folder, "garage.toml"), settings);
      return { args: ["-c", "garage.toml", "server"] };
    },
    async makeBucket({ program, folder }) {
      const call = (how, line) =>
        how(program, ["-c", "garage.toml", ...line.split(" ")], { cwd: folder });
      if ((await call(attempt, "status")).code !== 0) return;
      const [node] = (await call(run, "node id -q")).stdout.split("@");
      for (const line of [
        `layout assign -z here -c 1G ${node}`,
        "layout apply --version 1",
        `key import --yes -n narthex ${KEY.accessKeyId} ${KEY.secretAccessKey}`,
        `bucket create ${BUCKET}`,
        `bucket allow --read --write --owner ${BUCKET} --key ${KEY.accessKeyId}`,
      ])
        await call(run, line);
    },
  },
};

const started = new Map();

/** A test that gets one server, which the tests of a file share. It may need other programs too. */
export function testOnStore(kind, name, body, programs = []) {
  const program = join(PROGRAMS, SERVERS[kind].program);
  if (!existsSync(program) && !which("micromamba"))
    return test(name, ({ skip }) => skip(`micromamba is missing, so ${kind} is not installed`));
  testWith([program, ...programs], name, async () => {
    if (!started.has(kind)) started.set(kind, start(kind, program));
    await body(await started.get(kind));
  });
}

async function start(kind, program) {
  const folder = scratch();
  mkdirSync(join(folder, "data"));
  const ports = await freePorts(8);
  const { args, env } = SERVERS[kind].command(folder, ports);
  const log = openSync(join(folder, "log"), "w");
  const child = spawn(program, args, {
    cwd: folder,
    env: { HOME: folder, PATH: process.env.PATH, ...env },
    stdio: ["ignore", log, log],
  });
  afterFile(async () => {
    started.delete(kind);
    if (child.kill("SIGKILL")) await once(child, "exit");
  });
  const endpoint = `http://${HOST}:${ports[0]}`;
  await eventually(`${kind} has a bucket`, async () => {
    if (child.exitCode !== null) throw new Error(readFileSync(join(folder, "log"), "utf8"));
    const reply = await client.fetch(`${endpoint}/${BUCKET}`, { method: "HEAD" }).catch(() => {});
    if (reply && !reply.ok) await SERVERS[kind].makeBucket({ endpoint, program, folder });
    return reply?.ok;
  });
  await eventually(`${kind} takes a write`, async () => {
    return (await client.fetch(`${endpoint}/${BUCKET}/ready`, { method: "PUT", body: "yes" })).ok;
  });
  return {
    /** For `S3Bucket`. */
    options: { ...KEY, bucket: BUCKET, region: REGION, endpoint, pathStyle: true },
    /** For `startServer`. */
    deployment: (settings) => ({
      settings: { ...settings, s3: { bucket: BUCKET, region: REGION, endpoint, path_style: true } },
      secrets: {
        NARTHEX_S3_ACCESS_KEY_ID: KEY.accessKeyId,
        NARTHEX_S3_SECRET_ACCESS_KEY: KEY.secretAccessKey,
      },
    }),
    /** One page, asked for without Narthex's code. */
    async objects(prefix) {
      const reply = await client.fetch(`${endpoint}/${BUCKET}?list-type=2&prefix=${prefix}`);
      const entries = (await reply.text()).matchAll(/<Key>(.*?)<\/Key>.*?<Size>(\d+)</gs);
      return Array.from(entries, ([, key, size]) => ({
        key: key.slice(prefix.length),
        size: Number(size),
      }));
    },
  };
}

async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, HOST));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}
