// The workloads of ../README.md. In each, `run` makes requests until `isOver`, and records them in a round.

const KEY_COUNT = 100_000;
const keysOf = (prefix) => Array.from({ length: KEY_COUNT }, (_, number) => prefix + String(number).padStart(6, "0"));

export const newRound = () => ({ keys: 0, latencies: [], delays: [] });

/** Callers that each read `batch` keys at a time. `pick` returns the number of a key. */
function reads(client, callers, batch, pick) {
  const keys = keysOf("lib:");
  const expected = keys.map((key) => Buffer.from(key.repeat(10)));
  function check(index, value) {
    if (!value?.equals(expected[index])) throw new Error(`${keys[index]} gave ${value}`);
  }
  async function call(round, isOver) {
    for (let now = performance.now(); !isOver(now);) {
      const start = now;
      if (batch === 1) {
        const index = pick();
        check(index, await client.get(keys[index]));
      } else {
        const indexes = Array.from({ length: batch }, pick);
        const values = await client.mget(indexes.map((index) => keys[index]));
        indexes.forEach((index, position) => check(index, values[position]));
      }
      now = performance.now();
      round.latencies.push(now - start);
      round.keys += batch;
    }
  }
  return { run: (round, isOver) => Promise.all(Array.from({ length: callers }, () => call(round, isOver))) };
}

export function uniform(client, callers, batch) {
  return reads(client, callers, batch, () => Math.floor(Math.random() * KEY_COUNT));
}

export function unique(client) {
  let next = 0;
  return reads(client, 1, 1, () => next++ % KEY_COUNT);
}

/** Returns a function that draws key number i with the weight (i+1)^-1.2. */
function zipf() {
  let total = 0;
  const sums = Float64Array.from({ length: KEY_COUNT }, (_, index) => (total += (index + 1) ** -1.2));
  return () => {
    const point = Math.random() * total;
    let [low, high] = [0, KEY_COUNT - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (sums[middle] < point) low = middle + 1;
      else high = middle;
    }
    return low;
  };
}

export async function application(client, writePercent) {
  const [GETS, WARM_UP_CALLS, KEY_REPEATS, TIME_AT, TIME_DIGITS] = [5, 30_000, 20, 200, 24];
  const [keys, draw] = [keysOf("app:"), zipf()];
  const expected = keys.map((key) => Buffer.from(key.repeat(KEY_REPEATS)));
  const writeShare = (GETS * writePercent) / (100 - writePercent);
  const origin = performance.timeOrigin;
  /** The last value of the hottest key, and when that read began. */
  let [hottest, hottestReadAt] = [undefined, 0];

  function noteHottest(round, value, readAt) {
    if (hottest && !value.equals(hottest)) {
      const writtenAt = Number(value.toString("latin1", TIME_AT)) / 1000;
      round.delays.push(Math.max(origin + hottestReadAt - writtenAt, 0));
    }
    [hottest, hottestReadAt] = [value, readAt];
  }

  async function run(round, isOver) {
    for (let start; !isOver((start = performance.now()));) {
      for (let count = 0; count < GETS; count++) {
        const index = draw();
        const readAt = index === 0 ? performance.now() : 0;
        const value = await client.get(keys[index]);
        if (value?.length !== TIME_AT + TIME_DIGITS || expected[index].compare(value, 0, TIME_AT) !== 0) {
          throw new Error(`${keys[index]} gave ${value}`);
        }
        if (index === 0) noteHottest(round, value, readAt);
      }
      round.latencies.push(performance.now() - start);
      round.keys += GETS;
      if (Math.random() >= writeShare) continue;
      const [key, microseconds] = [keys[draw()], Math.round((origin + performance.now()) * 1000)];
      await client.set(key, key.repeat(KEY_REPEATS) + String(microseconds).padStart(TIME_DIGITS, "0"));
      round.keys++;
    }
  }

  const warmUp = newRound();
  await run(warmUp, () => warmUp.keys >= WARM_UP_CALLS);
  return { run };
}
