import { once } from "node:events";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort } from "./nginx.ts";

/** The Worker runs on between a collection and its reading, so a sample is the least of several. */
const READINGS = 5;

/** A server whose isolate can be watched through the inspector. */
export async function watchedServer(bench, options = {}) {
  const inspectorPort = await freePort();
  const server = await bench.narthex({
    ...options,
    inspectorPort,
    entry: join(import.meta.dirname, "watched-worker.ts"),
  });
  // The inspector is heard only while the isolate waits for something.
  await server.production({ latency: 10 });
  const targets = await (await fetch(`http://127.0.0.1:${inspectorPort}/json`)).json();
  const { webSocketDebuggerUrl } = targets.find(({ id }) => id === "core:user:narthex");

  /** Samples the live heap, its buffers and wasm while `work` runs. */
  server.sampleMemory = async (work) => {
    const socket = new WebSocket(webSocketDebuggerUrl);
    await once(socket, "open");
    const waiting = new Map();
    socket.onmessage = ({ data }) => {
      const { id, result } = JSON.parse(data);
      waiting.get(id)?.(result);
    };
    const ask = (method) =>
      new Promise((resolve) =>
        socket.send(JSON.stringify({ id: waiting.set(waiting.size + 1, resolve).size, method })),
      );
    const samples = [];
    let isWorking = true;
    const working = work().finally(() => {
      isWorking = false;
    });
    const sample = async () => {
      const readings = [];
      while (readings.length < READINGS) {
        await ask("HeapProfiler.collectGarbage");
        const usage = await ask("Runtime.getHeapUsage");
        readings.push(usage.usedSize + usage.backingStorageSize + usage.embedderHeapUsedSize);
      }
      samples.push(Math.min(...readings));
      await sleep(100);
    };
    // An isolate that has fallen idle may never answer.
    while (isWorking) await Promise.race([sample(), working]);
    socket.close();
    await working;
    // It never shrinks.
    const wasm = await (await server.fetch("/__wasm")).json();
    return samples.map((sample) => sample + wasm);
  };
  return server;
}
