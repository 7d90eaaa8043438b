import { Command } from "commander";
import type { Verification } from "../../client/index.ts";
import { plural } from "../../codec/quantities.ts";
import { NarthexError } from "../../errors.ts";
import type { Context } from "../context.ts";
import { table } from "../output.ts";

export function verifyCommand(context: Context): Command {
  return new Command("verify")
    .description("check that every path's content and references are there")
    .option("--deep", "also read everything, and check digests and NarHash")
    .option("--no-wait", "return once it has started")
    .action(async ({ deep, wait }: { deep?: boolean; wait: boolean }) => {
      const { output } = context;
      const { maintenance } = context.client();
      const started = await maintenance.startVerification({ deep });
      if (!wait) return output.result(started, ({ id }) => `Started the verification ${id}`);
      const report = await maintenance.awaitVerification(started.id, ({ checked }) =>
        output.progress(`Checked ${plural(checked, "path")}`),
      );
      output.result(report, describeVerification);
      if (report.error)
        throw new NarthexError("unavailable", `the verification was given up: ${report.error}`);
      if (report.problems > 0) process.exitCode = 1;
    });
}

export function describeVerification({
  checked,
  problems,
  findings,
  uncheckedCount,
  unchecked = [],
}: Verification): string[] {
  return [
    `Checked ${plural(checked, "path")}, and found ${plural(problems, "problem")}`,
    ...table(findings.map(({ cache, path, kind, detail }) => [`  ${cache}`, path, kind, detail])),
    ...(uncheckedCount ? [`Could not check the content of ${plural(uncheckedCount, "path")}`] : []),
    ...table(unchecked.map(({ cache, path, detail }) => [`  ${cache}`, path, detail])),
  ];
}
