/** Ends Vitest's summary with why tests were skipped. Those that a filter left out have no reason. */
export const skipReporter = {
  onInit(vitest) {
    this.logger = vitest.logger;
  },

  onTestRunEnd(files) {
    const skipped = files.flatMap((file) => [...file.children.allTests("skipped")]);
    for (const [reason, tests] of Map.groupBy(skipped, (test) => test.result().note))
      if (reason) this.logger.log(`${tests.length} skipped: ${reason}`);
  },
};
