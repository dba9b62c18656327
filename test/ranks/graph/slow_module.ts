// A module that cannot be loaded synchronously.
const text = await Promise.resolve("loaded");

export default () => text;
