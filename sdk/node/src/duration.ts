/** The contract's google.protobuf.Duration. */
export interface Duration {
  seconds: bigint;
  nanos: number;
}

/** Converts milliseconds to a Duration. It stays positive, since zero would mean the default. */
export function duration(ms: number): Duration {
  const positive = Math.max(ms, 0.001);
  const nanos = Math.min(Math.round((positive % 1000) * 1e6), 999_999_999);
  return { seconds: BigInt(Math.floor(positive / 1000)), nanos };
}

export function milliseconds({ seconds, nanos }: Duration): number {
  return Number(seconds) * 1000 + nanos / 1e6;
}
