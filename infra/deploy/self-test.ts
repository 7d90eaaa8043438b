import type { Context } from "../../src/cli/context.ts";
import { describeOutcomes } from "../../src/cli/self-test/report.ts";
import { type SelfTest, selfTest } from "../../src/cli/self-test/self-test.ts";
import { SECOND } from "../../src/codec/clock.ts";
import type { Deployment } from "./deploy.ts";

/** A new name and its certificate take a while to reach the network. */
const WARM_UP = 45 * SECOND;

/** Gives nothing if this machine has no means to run it. */
export async function testDeployment(
  { url, token, caches, testable }: Deployment,
  context: Context,
): Promise<SelfTest | undefined> {
  const { output } = context;
  const later = `narthex doctor --deployment --url ${url}`;
  if (!token || !testable) {
    const lack = token ? "every cache wants a client certificate" : "there is no admin token here";
    output.warn(`the self-test was not run, because ${lack}; see \`${later}\``);
    return undefined;
  }
  output.note("Testing the deployment");
  const result = await selfTest(
    { token, client: (overrides) => context.client({ url, cache: testable, token, ...overrides }) },
    {
      warmUp: WARM_UP,
      privateCaches: caches.filter((cache) => cache.private).map(({ name }) => name),
      onCheck: (check) => output.progress(`Testing: ${check}`),
    },
  );
  output.note(describeOutcomes(result.findings).join("\n"));
  if (!result.reached) {
    output.warn(`${url} does not answer yet, as a new name may not; run \`${later}\` later`);
  } else if (!result.ok) {
    output.note(
      `narthex: the Worker is deployed, and fails its self-test; repeat it with \`${later}\``,
    );
    process.exitCode = 1;
  }
  return result;
}
