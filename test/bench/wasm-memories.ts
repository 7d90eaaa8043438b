/** The memory of every instance made from here on. The inspector's figures leave these out. */
export const memories = [];

WebAssembly.Instance = class extends WebAssembly.Instance {
  constructor(...args) {
    super(...args);
    memories.push(
      ...Object.values(this.exports).filter((each) => each instanceof WebAssembly.Memory),
    );
  }
};
