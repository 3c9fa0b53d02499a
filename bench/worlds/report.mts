// The tables of the random worlds.

import {createRequire} from 'node:module';
import {Scheduler} from 'superqueue';
import {httpOptions, observeLimits} from 'superqueue/http';
import {toldPQueue} from '../jobs/clients.js';
import {aimd, awsAdaptive} from '../mixed/programs.js';
import {awkward, mixed} from '../mixed/report.mjs';
import {scheduled} from '../mixed/run.js';
import {header, median, range, row} from '../support.mjs';
import {
  type Client,
  compare,
  type Library,
  oracle,
  paced,
  quantile,
  type Result,
  type Run,
  run,
  smallestShare,
} from './run.js';
import {announcingPlan, LIES, listening} from './announced.js';
import {harderPlan, type Plan, standardPlan, TIMEOUT_MS, World} from './world.js';

const library = {Scheduler, httpOptions, observeLimits};
const times = (results: Result[], field: 'most' | 'last'): string =>
  [0.5, 0.9, 1].map(part => quantile(results, field, part).toFixed(2)).join(', ');

const cells = (results: Result[]): string[] => [
  times(results, 'most'),
  times(results, 'last'),
  [0.5, 0.9].map(part => `${(100 * quantile(results, 'refused', part)).toFixed(1)}%`).join(', '),
  `${results.filter(each => each.lost > 0).length}`,
];
const COLUMNS = [
  'To 98%: median, 9 in 10, worst',
  'To the last',
  'Refused: median, 9 in 10',
  'Worlds that lose a task',
];

async function race(title: string, plans: Plan[], clients: Record<string, Client>): Promise<void> {
  const all = Object.keys(clients).map((): Result[] => []);
  for (const plan of plans) {
    const best = await run(plan, oracle(library));
    for (const [i, client] of Object.values(clients).entries())
      all[i]!.push(await compare(plan, client, best));
  }
  header(`${plans.length} ${title}, from seed ${plans[0]!.seed}`, 'Client', ...COLUMNS);
  Object.keys(clients).forEach((name, i) => row(name, ...cells(all[i]!)));
  const ours = all[0]!;
  header('superqueue, by kind', 'Kind', ...COLUMNS);
  for (const kindOf of [
    (plan: Plan) => `limiter: ${plan.limiter}`,
    (plan: Plan) => `trouble: ${plan.troubles[0]}`,
  ]) {
    for (const kind of new Set(plans.map(kindOf).sort()))
      row(kind, ...cells(ours.filter(each => kindOf(each.plan) === kind)));
  }
  header('Its worst worlds', 'To 98%', 'Lost', 'World');
  for (const {most, lost, plan} of [...ours]
    .sort((a, b) => b.lost - a.lost || b.most - a.most)
    .slice(0, 3))
    row(most.toFixed(2), `${lost}`, `${new World(plan)}`);
}

const lastRelease = (): Library => {
  const {core, http} = createRequire(import.meta.url)('../released/65245dc/index.cjs');
  return {...core, ...http};
};

const RIVALS = {'AWS adaptive mode': awsAdaptive, AIMD: aimd};

export async function mixedWorlds(
  firstSeed: number,
  count: number,
  withReleased: boolean,
): Promise<void> {
  const programs = {
    superqueue: scheduled(library),
    ...RIVALS,
    ...(withReleased && {'the last release': scheduled(lastRelease())}),
  };
  await mixed(firstSeed, count, programs);
  await mixed(firstSeed, Math.ceil(count / 5), programs, {trouble: 'bad run'});
  await awkward(firstSeed, programs);
}

export async function worlds(
  firstSeed: number,
  count: number,
  withReleased: boolean,
): Promise<void> {
  const clients: Record<string, Client> = {
    superqueue: paced(library),
    'p-queue, told the limit': await toldPQueue(),
  };
  for (const [name, program] of Object.entries(RIVALS)) {
    clients[name] = world => {
      const submit = program();
      return task => submit(() => world.request(task), TIMEOUT_MS);
    };
  }
  if (withReleased) clients['the last release'] = paced(lastRelease());
  const seeds = (size: number): number[] => range(size).map(i => firstSeed + i);
  await race('worlds', seeds(count).map(standardPlan), clients);
  await race('harder worlds', seeds(Math.ceil(count / 5)).map(harderPlan), clients);
  header(
    'Three clients on one limit: the smallest part',
    'Limiter',
    'Median',
    'Worst',
    'Worlds of 14 under an eighth',
  );
  for (const limiter of ['slots', 'bucket', 'fixed window']) {
    const parts: number[] = [];
    for (const seed of seeds(14))
      parts.push(await smallestShare({seed, limiter, troubles: ['none']}, paced(library)));
    row(
      limiter,
      median(parts).toFixed(2),
      Math.min(...parts).toFixed(2),
      `${parts.filter(part => part < 1 / 8).length}`,
    );
  }
}

export async function announced(firstSeed: number): Promise<void> {
  const seeds = range(60).map(i => firstSeed + i);
  const bests = new Map<number, Run>();
  for (const seed of seeds)
    bests.set(seed, await run({...announcingPlan(seed), announce: undefined}, oracle(library)));
  async function line(
    name: string,
    planOf: (seed: number) => Plan,
    clients: number,
  ): Promise<void> {
    const results: Result[] = [];
    for (const seed of seeds)
      results.push(await compare(planOf(seed), listening(library, clients), bests.get(seed)!));
    row(name, `${clients}`, ...cells(results));
  }
  header(
    `${seeds.length} worlds with announced limits, from seed ${firstSeed}`,
    'Headers',
    'Clients',
    ...COLUMNS,
  );
  for (const clients of [1, 3]) {
    await line('honest', announcingPlan, clients);
    await line('none', seed => ({...announcingPlan(seed), announce: undefined}), clients);
  }
  for (const lie of Object.keys(LIES)) await line(lie, seed => announcingPlan(seed, lie), 1);
}
