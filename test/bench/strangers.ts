import { COSTS, fill, membersOf, requestsTo, SETTINGS } from "../http/costs.ts";
import { cpuTime, MB, report, seconds } from "./bench.ts";
import { bundled } from "./bundled.ts";
import { watchedServer } from "./memory.ts";

/** The CPU includes the simulated bucket's, which is most of it where the calls are many. */
export async function strangers(bench) {
  const server = await watchedServer(bench, { settings: SETTINGS });
  await server.production({ latency: 0 });
  await fill(server);
  const { ROUTES } = await import(await bundled("functions/routes.ts"));
  for (const cost of COSTS) {
    const { name, cpu, memory } = cost;
    let worst = { taken: -1 };
    await server.production({ latency: 0 });
    for (const request of membersOf(cost, ROUTES).flatMap((route) => requestsTo(server, route))) {
      await request.prepare();
      const taken = await cpuTime(request.send);
      if (taken > worst.taken) worst = { taken, ...request };
    }
    await server.production({ latency: 10 });
    const samples = [];
    while (samples.length < 3) {
      await worst.prepare();
      samples.push(...(await server.sampleMemory(() => repeat(worst.send))));
    }
    const most = Math.max(...samples);
    report(
      `A stranger's worst request: ${name}`,
      `${seconds(worst.taken)} of CPU; ${MB(most)}`,
      `≤ ${cpu} s; ${memory} MB`,
      worst.taken <= cpu && most <= memory * 1e6,
    );
  }
}

/** Long enough for a sample. */
async function repeat(send) {
  for (const end = performance.now() + 2000; performance.now() < end; ) await send();
}
