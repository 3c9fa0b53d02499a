// The tables of the mixed worlds.

import {header, median, range, row, sum} from '../support.mjs';
import {quantile} from '../worlds/run.js';
import {AWKWARD, runAwkward} from './awkward.js';
import {pool} from './programs.js';
import {type Comparison, compareMixed, over, type Program, runMixed} from './run.js';
import {MixedWorld, type Traits} from './world.js';

const COLUMNS = [
  'Time: median, 9 in 10, 99 in 100',
  'Until all have settled',
  'Stuck',
  'Loses more',
  'Refused: median, 9 in 10',
];

function cells(all: Comparison[]): string[] {
  const times = (field: 'time' | 'settled'): string =>
    [0.5, 0.9, 0.99].map(part => quantile(all, field, part).toFixed(2)).join(', ');
  return [
    times('time'),
    times('settled'),
    `${all.filter(each => each.isStuck).length}`,
    `${all.filter(each => each.losesMore).length}`,
    [0.5, 0.9].map(part => `${(100 * quantile(all, 'refused', part)).toFixed(0)}%`).join(', '),
  ];
}

/** The first program is ours. */
export async function mixed(
  firstSeed: number,
  count: number,
  programs: Record<string, Program>,
  given?: Partial<Traits>,
): Promise<void> {
  const names = [...Object.keys(programs), 'a pool of 8', 'a pool of 100'];
  const results = names.map((): Comparison[] => []);
  for (const seed of range(count).map(i => firstSeed + i)) {
    const outcomes = [];
    for (const program of [...Object.values(programs), pool(8), pool(100)])
      outcomes.push(await runMixed(seed, program, given));
    for (const [i, outcome] of outcomes.entries())
      results[i]!.push(compareMixed(seed, outcome, outcomes.slice(-2)));
  }
  header(
    `${count} mixed worlds${given ? ` of ${JSON.stringify(given)}` : ''}, from seed ${firstSeed}`,
    'Program',
    ...COLUMNS,
  );
  names.forEach((name, i) => row(name, ...cells(results[i]!)));

  const ours = results[0]!.map(each => ({...each, world: new MixedWorld(each.seed, given)}));
  header(`${names[0]}, by kind`, 'Kind', ...COLUMNS);
  for (const trait of ['demand', 'limiter', 'scope', 'hint', 'trouble', 'isShared'] as const) {
    for (const value of new Set(ours.map(({world}) => world.traits[trait]).sort()))
      row(`${trait}: ${value}`, ...cells(ours.filter(({world}) => world.traits[trait] === value)));
  }
  header('Its worst worlds', 'Time', 'Loses more', 'World');
  const slowest = [...ours].sort((a, b) => b.time - a.time).slice(0, 8);
  for (const {time, losesMore, world} of new Set([...slowest, ...ours.filter(it => it.losesMore)]))
    row(time.toFixed(2), losesMore ? 'yes' : 'no', `${world}`);
}

export async function awkward(firstSeed: number, programs: Record<string, Program>): Promise<void> {
  const title = 'Against a pool of 100, in 9 runs: median time, worst, and tasks lost (the pool’s)';
  header(title, 'Server', ...Object.keys(programs));
  for (const [name, server] of Object.entries(AWKWARD)) {
    const all = [];
    for (const program of [pool(100), ...Object.values(programs)]) {
      const runs = [];
      for (const n of range(9)) runs.push(await runAwkward(server, program, firstSeed + n));
      all.push({times: runs.map(({ms}) => ms), lost: sum(runs.map(({lost}) => lost))});
    }
    const plain = all.shift()!;
    const cells = all.map(({times, lost}) => {
      const ratios = times.map((ms, n) => over(ms, plain.times[n]!));
      return `${median(ratios).toFixed(1)}, ${Math.max(...ratios).toFixed(1)}, ${lost} (${plain.lost})`;
    });
    row(name, ...cells);
  }
}
