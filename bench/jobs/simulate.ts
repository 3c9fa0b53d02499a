// Runs one client against one simulated server, with an endless supply of tasks.

import {request, RUN_MS, type Server} from './servers.js';
import {inVirtualTime} from './virtual-time.js';

/** Of every client, so that a server which only queues has something to run into. */
export const TIMEOUT_MS = 20_000;

/** Sets a client up, and returns how a task is given to it. */
export type Client = () => (call: () => Promise<void>) => Promise<unknown>;

export interface Outcome {
  /** Tasks done, as a part of the server's capacity. */
  used: number;
  /** Attempts that were refused or timed out, as a part of all. */
  refused: number;
  /** Tasks given up outside an outage. */
  lost: number;
}

/** More than any client runs at once. */
const OUTSTANDING = 700;

export async function simulate(
  client: Client,
  makeServer: () => Server,
  seed: number,
  everySecond?: (server: Server, done: number) => void,
): Promise<Outcome> {
  const server = makeServer();
  let [done, attempts, refused, lost] = [0, 0, 0, 0];

  async function call(): Promise<void> {
    let isLate = false;
    const timer = setTimeout(() => ((isLate = true), refused++), TIMEOUT_MS);
    attempts++;
    try {
      await request(server);
    } catch (error) {
      if (!isLate) refused++;
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  await inVirtualTime(RUN_MS, seed, () => {
    const submit = client();
    const next = (): void =>
      void submit(call)
        .then(
          () => done++,
          () => server.isDown?.() || lost++,
        )
        .then(next);
    for (let i = 0; i < OUTSTANDING; i++) next();
    if (everySecond) setInterval(() => everySecond(server, done), 1000);
  });
  return {used: done / server.capacity, refused: refused / attempts, lost};
}
