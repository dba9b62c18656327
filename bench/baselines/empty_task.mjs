// The empty task of programs/pools.ts, for piscina and tinypool.
export default function empty() {}
