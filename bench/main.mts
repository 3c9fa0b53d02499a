// npm run bench -- [section…] [--only workload,…] [--runs 5] [--runtime path] [--plot file]
//   [--seed 49000] [--worlds 1029] [--released]
//
// `--released` adds the last release to the worlds. The section `released` compares costs with it, `growth` with ten
// times the size, `varied` after mixed use, and `context` with an `AsyncLocalStorage`.
// Every measurement is a fresh process. Contestants take turns, and a figure is a median.

import {execFileSync} from 'node:child_process';
import {writeFileSync} from 'node:fs';
import {cpus} from 'node:os';
import {fileURLToPath} from 'node:url';
import {parseArgs} from 'node:util';
import {loadClients} from './jobs/clients.js';
import {plot} from './jobs/plot.js';
import {servers} from './jobs/servers.js';
import {type Outcome, simulate} from './jobs/simulate.js';
import type {Trial} from './measure.mjs';
import {header, median, range, row, sum} from './support.mjs';
import {announced, mixedWorlds, worlds} from './worlds/report.mjs';
import {raced, workloads} from './workloads.mjs';

const {values: flags, positionals} = parseArgs({
  allowPositionals: true,
  options: {
    only: {type: 'string'},
    runs: {type: 'string', default: '5'},
    runtime: {type: 'string', default: process.execPath},
    plot: {type: 'string'},
    // The pace is tuned on seeds below 3,000 and from 100,000, so these are unseen.
    seed: {type: 'string', default: '49000'},
    worlds: {type: 'string', default: '1029'},
    released: {type: 'boolean', default: false},
  },
});
const script = fileURLToPath(new URL('measure.mjs', import.meta.url));
const releasedScript = fileURLToPath(
  new URL('../released/65245dc/bench/measure.mjs', import.meta.url),
);
const run = (...args: string[]): string => execFileSync(flags.runtime, args, {encoding: 'utf8'});
const chosen = (names: string[]): string[] =>
  names.filter(name => flags.only?.split(',').includes(name) ?? true);

function medians(trials: Trial[]): number[] {
  const samples = trials.map((): number[] => []);
  for (let round = 0; round < Number(flags.runs); round++) {
    trials.forEach((trial, i) => {
      const gc = trial.mode === 'heap' ? ['--expose-gc'] : [];
      samples[i]!.push(
        Number(run(...gc, trial.isReleased ? releasedScript : script, JSON.stringify(trial))),
      );
    });
  }
  return samples.map(median);
}

const figure = (value: number): string =>
  value.toLocaleString('en', {maximumFractionDigits: value < 100 ? 1 : 0});

/** A row per workload: our figure, and each peer's as a multiple of it or as it is. */
function race(title: string, mode: Trial['mode'], names: string[], unit: string): void {
  header(
    title,
    'Workload',
    'superqueue',
    mode === 'delay' ? 'Peers' : 'Peers, as multiples of that',
  );
  for (const workload of chosen(names)) {
    const {contestants, smaller} = workloads[workload]!;
    const entrants = Object.keys(contestants);
    const figures = medians(entrants.map(contestant => ({workload, contestant, mode})));
    const peers = entrants.slice(1).map((name, i) => {
      const theirs = figures[i + 1]!;
      const size = smaller?.[name] ? ` (at ${figure(smaller[name])} items)` : '';
      const ratio = `${Number((theirs / figures[0]!).toPrecision(3))}×`;
      return `${name} ${mode === 'delay' ? `${figure(theirs)} ${unit}` : ratio}${size}`;
    });
    row(workload, `${figure(figures[0]!)} ${unit}`, peers.join(', '));
  }
}

/** The mean and the worst part of the capacity used, the worst part refused, and the tasks lost. */
function summary(outcomes: Outcome[]): string {
  const [used, refused] = [outcomes.map(each => each.used), outcomes.map(each => each.refused)];
  const percent = (part: number, digits = 0): string => `${(100 * part).toFixed(digits)}%`;
  const both = (parts: number[], worst: number, digits?: number): string =>
    `${percent(sum(parts) / parts.length, digits)} (${percent(worst, digits)})`;
  const lost = sum(outcomes.map(each => each.lost));
  return `${both(used, Math.min(...used))}, ${both(refused, Math.max(...refused), 1)}, ${figure(lost)}`;
}

/** Ours runs once per seed. The peers, which take far longer and vary little, run once. */
async function jobs(): Promise<void> {
  const clients = Object.entries(await loadClients());
  const all = clients.map((): Outcome[] => []);
  header('Used (worst), refused (worst), tasks lost', 'Server', ...clients.map(([name]) => name));
  for (const kind of chosen(Object.keys(servers))) {
    const cells: string[] = [];
    for (const [i, [, client]] of clients.entries()) {
      const outcomes: Outcome[] = [];
      for (const server of servers[kind]!) {
        for (const seed of range(i === 0 ? Number(flags.runs) : 1))
          outcomes.push(await simulate(client, server, 100 + seed));
      }
      all[i]!.push(...outcomes);
      cells.push(summary(outcomes));
    }
    row(kind, ...cells);
  }
  row('all', ...all.map(summary));
  if (flags.plot) writeFileSync(flags.plot, await plot());
}

const main = Object.keys(raced);
const version = run('--version').trim();
const sections: Record<string, () => unknown> = {
  worlds: () => worlds(Number(flags.seed), Number(flags.worlds), flags.released),
  mixed: () => mixedWorlds(Number(flags.seed), Number(flags.worlds), flags.released),
  announced: () => announced(Number(flags.seed)),
  jobs,
  crawl() {
    const path = fileURLToPath(new URL('crawl.mjs', import.meta.url));
    const names = ['superqueue', 'p-queue per host'];
    const rounds = range(Number(flags.runs)).map(() =>
      names.map(name => JSON.parse(run(path, name)) as number[]),
    );
    header('A crawl of 5,000 pages', 'Crawler', 'The small hosts', 'All');
    names.forEach((name, i) =>
      row(name, ...[0, 1].map(n => `${figure(median(rounds.map(round => round[i]![n]!)))} ms`)),
    );
  },
  journal() {
    const path = fileURLToPath(new URL('journal.mjs', import.meta.url));
    header(
      'A journaled stage',
      'Values',
      'Fresh, a second',
      'Replayed',
      'MB at a fifth',
      'At the end',
      'At most',
    );
    for (const [size, runs] of [
      [200_000, Number(flags.runs)],
      [1_000_000, 1],
    ] as const) {
      const rounds = range(runs).map(
        () => JSON.parse(run('--no-warnings', path, String(size))) as number[],
      );
      row(figure(size), ...range(5).map(n => figure(median(rounds.map(round => round[n]!)))));
    }
  },
  load() {
    const time = (name: string): number =>
      Number(
        run(
          '--input-type=module',
          '-e',
          `const t = performance.now(); await import('${name}'); process.stdout.write(String(performance.now() - t))`,
        ),
      );
    const rounds = range(3 * Number(flags.runs)).map(() => ['superqueue', 'p-queue-9'].map(time));
    const [ours, theirs] = [0, 1].map(i => median(rounds.map(round => round[i]!))) as [
      number,
      number,
    ];
    header('A cold import', 'superqueue', 'p-queue 9', 'Ratio');
    row(`${figure(ours)} ms`, `${figure(theirs)} ms`, (theirs / ours).toFixed(2));
  },
  speed() {
    race('Time per item', 'time', main, 'ns');
  },
  released() {
    header('The last release’s time over today’s', 'Workload', 'Today', 'Ratio');
    for (const workload of chosen(main)) {
      const trial = {workload, contestant: 'superqueue', mode: 'time'} as const;
      const [today, before] = medians([trial, {...trial, isReleased: true}]) as [number, number];
      row(workload, `${figure(today)} ns`, (before / today).toFixed(2));
    }
  },
  varied: () => race('Time per item after varied use', 'varied', main, 'ns'),
  context: () => race('With AsyncLocalStorage', 'context', ['steady', 'map', 'pipeline'], 'ns'),
  heap: () => race('Heap per waiting task', 'heap', ['burst'], 'bytes'),
  delay: () => race('Longest timer delay', 'delay', ['steady', 'pipeline'], 'ms'),
  http: () => race('Time per loopback request', 'time', ['http', 'limitedFetch'], 'ns'),
  growth() {
    header('Time per item at ten times the size', 'Workload', 'At 1×', 'At 10×', 'Growth');
    for (const workload of chosen([...main, 'abort', 'cancel', 'setPriority'])) {
      const trial = {workload, contestant: 'superqueue', mode: 'time'} as const;
      const [small, large] = medians([trial, {...trial, scale: 10}]) as [number, number];
      row(workload, `${figure(small)} ns`, `${figure(large)} ns`, `${(large / small).toFixed(2)}×`);
    }
  },
};

const unknown = positionals.find(name => !(name in sections));
if (unknown) throw new Error(`No section "${unknown}"; there are ${Object.keys(sections)}`);
console.log(`Runtime ${version}, ${cpus().length} × ${cpus()[0]?.model}, medians of ${flags.runs}`);
for (const name of positionals.length > 0 ? positionals : Object.keys(sections))
  await sections[name]!();
