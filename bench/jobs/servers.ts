// Simulated servers. A request takes 2 to 10 ms each way, and its work a log-normal time.

export const RUN_MS = 600_000;

export interface Server {
  /** The requests that it could serve in a run. */
  readonly capacity: number;
  /** Resolves after the work, or rejects at once with a status and headers. */
  serve(): Promise<void>;
  /** Whether a task that is given up at this time is excused. */
  isDown?(): boolean;
  /** The requests a second that it could serve now. */
  perSecond?(): number;
}

export const sleep = (ms: number): Promise<void> =>
  new Promise(resolve => setTimeout(resolve, Math.round(ms)));

/** With this mean, and a standard deviation of about 30% of it. */
export function noisy(mean: number): number {
  const normal =
    Math.sqrt(-2 * Math.log(1 - Math.random())) * Math.cos(2 * Math.PI * Math.random());
  return mean * Math.exp(0.3 * normal - 0.045);
}

export const refuse = (status: number, headers = {}): Promise<never> =>
  // An Error without the cost of a stack.
  Promise.reject(Object.assign(Object.create(Error.prototype), {status, headers}));

export async function request(server: Server): Promise<void> {
  await sleep(2 + 8 * Math.random());
  await server.serve().finally(() => sleep(2 + 8 * Math.random()));
}

/** `count` gives the slots at each time. */
function slotted(count: (time: number) => number, ms: number, noise = 0): Server {
  let busy = 0;
  let capacity = 0;
  for (let time = 0; time < RUN_MS; time += 1000) capacity += (count(time) * 1000) / ms;
  return {
    capacity,
    serve() {
      if (busy >= count(Date.now()) || Math.random() < noise) return refuse(503);
      busy++;
      return sleep(noisy(ms)).then(() => void busy--);
    },
    isDown: () => count(Date.now()) === 0 || count(Date.now() - 1000) === 0,
    perSecond: () => (count(Date.now()) * 1000) / ms,
  };
}

const during = (from: number, to: number, time: number): boolean => time >= from && time < to;

const slots = (n: number, ms: number) => (): Server => slotted(() => n, ms);
const noise = (n: number, ms: number) => (): Server => slotted(() => n, ms, 0.01);
const changing = (n: number, ms: number) => (): Server =>
  slotted(time => (during(180_000, 360_000, time) ? n / 4 : n), ms);
const outage = (n: number, ms: number) => (): Server =>
  slotted(time => (during(200_000, 260_000, time) ? 0 : n), ms);

const rate = (perSecond: number, burst: number, ms: number, says: boolean) => (): Server => {
  let [tokens, at] = [burst, 0];
  return {
    capacity: (perSecond * RUN_MS) / 1000 + burst,
    serve() {
      tokens = Math.min(burst, tokens + ((Date.now() - at) * perSecond) / 1000);
      at = Date.now();
      if (tokens >= 1) return (tokens--, sleep(noisy(ms)));
      return refuse(429, says ? {'retry-after': Math.ceil((1 - tokens) / perSecond)} : {});
    },
  };
};

const quota = (limit: number, windowMs: number, ms: number) => (): Server => {
  let [used, endsAt] = [0, 0];
  return {
    capacity: (limit * RUN_MS) / windowMs,
    serve() {
      if (Date.now() >= endsAt)
        [used, endsAt] = [0, Math.floor(Date.now() / windowMs + 1) * windowMs];
      if (++used <= limit) return sleep(noisy(ms));
      const reset = new Date(endsAt).toISOString();
      return refuse(403, {'x-ratelimit-remaining': '0', 'x-ratelimit-reset': reset});
    },
  };
};

/** It works through its queue even for clients that have given up. */
const queueing = (workers: number, ms: number) => (): Server => {
  const freeAt = Array<number>(workers).fill(0);
  return {
    capacity: (workers * RUN_MS) / ms,
    serve() {
      const worker = freeAt.indexOf(Math.min(...freeAt));
      freeAt[worker] = Math.max(freeAt[worker]!, Date.now()) + noisy(ms);
      return sleep(freeAt[worker] - Date.now());
    },
  };
};

const rates = (
  says: boolean,
  ms: number,
  sizes: [perSecond: number, burst: number][],
): (() => Server)[] => sizes.map(([perSecond, burst]) => rate(perSecond, burst, ms, says));
const QUICK: [number, number][] = [
  [1, 1],
  [3, 180],
  [10, 10],
  [40, 8],
  [100, 100],
];
const SLOW: [number, number][] = [
  [1, 1],
  [2, 20],
  [10, 10],
  [50, 50],
];

/** Each kind of server, in several sizes. */
export const servers: Record<string, (() => Server)[]> = {
  slots: [slots(2, 200), slots(3, 1000), slots(8, 300), slots(30, 3000), slots(200, 2000)],
  'slots that change': [changing(8, 500), changing(40, 1000), changing(200, 2000)],
  outage: [outage(3, 300), outage(20, 1000), outage(200, 2000)],
  noise: [noise(2, 200), noise(20, 500), noise(200, 2000)],
  'rate, 30 ms': rates(false, 30, QUICK),
  'rate, 30 ms, Retry-After': rates(true, 30, QUICK),
  'rate, 5 s': rates(false, 5000, SLOW),
  'rate, 5 s, Retry-After': rates(true, 5000, SLOW),
  quota: [quota(100, 60_000, 200), quota(1000, 60_000, 300), quota(500, 10_000, 100)],
  queueing: [queueing(2, 1000), queueing(8, 2000), queueing(10, 500)],
};
