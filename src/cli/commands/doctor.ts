import { Command } from "commander";
import { SECOND } from "../../codec/clock.ts";
import { invalid } from "../../errors.ts";
import type { Context } from "../context.ts";
import { parseSeconds } from "../input.ts";
import { table } from "../output.ts";
import { describeOutcomes } from "../self-test/report.ts";
import { diagnose } from "../setup/diagnosis.ts";

interface Options {
  readonly deployment?: boolean;
  readonly wait?: number;
}

export function doctorCommand(context: Context): Command {
  return new Command("doctor")
    .description("find out why Nix is not using the cache, or whether a deployment works")
    .argument("[path...]", "store paths that Nix ought to substitute")
    .option(
      "--deployment",
      "test the server with throwaway paths; needs an admin token, and no Nix",
    )
    .option(
      "--wait <time>",
      "how long --deployment waits for the queue (default: 40s)",
      parseSeconds,
    )
    .action(async (paths: string[], { deployment, wait }: Options) => {
      if (deployment && paths.length > 0) throw invalid("--deployment takes no store paths");
      if (!deployment && wait !== undefined) throw invalid("--wait needs --deployment");
      const ok = await (deployment ? testDeployment(context, wait) : examineNix(context, paths));
      if (!ok) process.exitCode = 1;
    });
}

async function examineNix(context: Context, paths: readonly string[]): Promise<boolean> {
  const findings = await diagnose(context, paths);
  const ok = findings.every((finding) => finding.ok);
  context.output.result({ ok, findings }, () =>
    table(findings.map((each) => [each.ok ? "ok" : "PROBLEM", each.check, each.detail])),
  );
  return ok;
}

async function testDeployment(context: Context, seconds: number | undefined): Promise<boolean> {
  // Loaded here, so that no other command waits for the decoders.
  const { selfTest } = await import("../self-test/self-test.ts");
  const connection = { token: context.target().token, client: context.client.bind(context) };
  const { ok, findings } = await selfTest(connection, {
    patience: seconds === undefined ? undefined : seconds * SECOND,
    onCheck: (check) => context.output.progress(`Testing: ${check}`),
  });
  context.output.result({ ok, findings }, () => describeOutcomes(findings));
  return ok;
}
