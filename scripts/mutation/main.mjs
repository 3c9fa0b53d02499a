// npm run mutate -- [--survivors] [--seconds N] [--sample N [--seed N]] [folders or files of src]
//
// Stryker's own runners give each mutant its tests in the order of the files, which takes hours here. This
// one tries the likeliest first, and stops after a time. So a mutant that only a slow test would notice
// counts as a survivor. A kill counts only if the test then passes without the mutant, and fails with it again.
import {createHash} from 'node:crypto';
import {existsSync, mkdirSync, readFileSync, writeFileSync} from 'node:fs';
import {dirname} from 'node:path';
import {parseArgs} from 'node:util';
import {bundle} from './bundle.mjs';
import {Worker} from './process.mjs';

const {values: options, positionals} = parseArgs({
  allowPositionals: true,
  options: {
    /** Takes the kills of the last run on trust. */
    survivors: {type: 'boolean'},
    /** Of tests, for each mutant. A survivor goes on with other tests in the next run. */
    seconds: {type: 'string', default: '1'},
    workers: {type: 'string', default: '2'},
    /** Tries only so many mutants, and lists the survivors. One seed chooses the same ones each time. */
    sample: {type: 'string'},
    seed: {type: 'string', default: '1'},
  },
});
for (const name of ['seconds', 'workers', 'sample'])
  if (name in options && !(Number(options[name]) > 0))
    throw new Error(`--${name} must be a number above 0, not ${options[name]}`);

const FOLDERS = [
  ...['scheduler/pace', 'scheduler/engine', 'scheduler/clients'],
  ...['http', 'stream', 'journal', 'codec'],
];
const REPORT = `reports/mutation${options.sample ? '-sample' : ''}.json`;

function sampleOf(mutants) {
  const draw = ({key}) =>
    createHash('sha1').update(`${options.seed} ${key}`).digest().readUInt32BE();
  return mutants
    .map(mutant => ({mutant, place: draw(mutant)}))
    .sort((a, b) => a.place - b.place)
    .slice(0, Number(options.sample))
    .map(({mutant}) => mutant)
    .sort((a, b) => a.id - b.id);
}

/**
 * Gives each mutant the tests that reach it. Every test runs twice, because one that passes only once in a
 * process, as it does if it changes a row of its table, would seem to kill every mutant.
 */
async function cover(mutants) {
  const worker = new Worker('covering');
  const {names, reached: atLoad} = await worker.start();
  const [tests, unsound] = [[], []];
  for (const mutant of mutants) mutant.tests = [];
  for (const [index, name] of names.entries()) {
    const run = () => worker.run({test: index, limitMs: 60_000});
    const [{error, ms, reached}, again] = [await run(), await run()];
    if (error !== undefined) throw new Error(`Fails without a mutant: ${name}\n${error}`);
    if (again.error !== undefined) unsound.push(name);
    tests.push({index, name, ms});
    for (const id of reached) mutants[id].tests.push(tests[index]);
  }
  worker.stop();
  if (unsound.length > 0) throw new Error(`These fail when run again:\n${unsound.join('\n')}`);
  // Nothing tells which tests use a constant, so it gets all that reach its file, or else its folder.
  for (const mutant of atLoad.map(id => mutants[id])) {
    const reaching = path =>
      new Set(
        mutants.flatMap(other =>
          other.file.startsWith(path) && !other.reloads ? other.tests : [],
        ),
      );
    const near = reaching(mutant.file);
    Object.assign(mutant, {
      reloads: true,
      tests: [...(near.size > 0 ? near : reaching(dirname(mutant.file)))],
    });
  }
  return tests;
}

/** A test is likely to notice a mutant if it has killed others nearby, or reaches code nearby that few tests do. */
function likeliestFirst({file, line, killedBy, passed, tests}) {
  const weights = new Map(tests.map(test => [test, 0.01]));
  const add = (test, weight) => weights.has(test) && weights.set(test, weights.get(test) + weight);
  for (const other of mutants.filter(each => each.file === file)) {
    const closeness = 1 / (1 + (other.line - line) ** 2 / 9);
    add(byName.get(other.killedBy), closeness);
    if (closeness > 0.05) for (const test of other.tests) add(test, closeness / other.tests.length);
  }
  const promise = test => (test.name === killedBy ? 1e9 : weights.get(test) / (test.ms + 3));
  return tests.filter(({name}) => !passed.has(name)).sort((a, b) => promise(b) - promise(a));
}

async function tryToKill(mutant, worker) {
  const {id, reloads, passed} = mutant;
  const queue = likeliestFirst(mutant);
  mutant.killedBy = undefined;
  let spentMs = 0;
  for (const test of queue) {
    if (spentMs > 1000 * Number(options.seconds)) return;
    const request = {test: test.index, reloads, limitMs: (reloads ? 3000 : 700) + 10 * test.ms};
    const passesWithout = async () => (await worker.run(request)).error === undefined;
    const runMutant = () => worker.run({...request, mutant: id});
    let {error, ms} = await runMutant();
    spentMs += ms;
    if (error !== undefined) {
      // What earlier tests have left behind can fail a test too, and may last until the process is replaced.
      const isSound = (await passesWithout()) || (worker.stop(), await passesWithout());
      error = isSound ? (await runMutant()).error : undefined;
    }
    if (error !== undefined)
      return void Object.assign(mutant, {killedBy: test.name, timedOut: error === 'timeout'});
    passed.add(test.name);
  }
}

function save(mutants, tests, earlier) {
  const numbers = new Map(tests.map(({name, index}) => [name, index]));
  for (const {key, file} of Object.values(earlier))
    if (mutants.some(mutant => mutant.file === file)) delete earlier[key];
  const rows = [...Object.values(earlier), ...mutants].map(
    ({key, file, line, original, replacement, killedBy, timedOut, passed}) => ({
      ...{key, file, line, original, replacement, killedBy, timedOut},
      passed: killedBy ? [] : [...passed].flatMap(name => numbers.get(name) ?? []),
    }),
  );
  mkdirSync('reports', {recursive: true});
  writeFileSync(REPORT, JSON.stringify({tests: tests.map(({name}) => name), mutants: rows}));
}

function readEarlier() {
  const {tests, mutants = []} = existsSync(REPORT) ? JSON.parse(readFileSync(REPORT, 'utf8')) : {};
  return Object.fromEntries(
    mutants.map(each => [each.key, {...each, passed: each.passed.map(index => tests[index])}]),
  );
}

function printScore(title, mutants) {
  const killed = mutants.filter(({killedBy}) => killedBy).length;
  const score = ((100 * killed) / mutants.length).toFixed(1);
  if (mutants.length > 0) console.log(`${score.padStart(5)}% of ${mutants.length}\t${title}`);
}

const paths = (positionals.length > 0 ? positionals : FOLDERS).map(name => `src/${name}`);
const mutants = await bundle(paths);
const chosen = options.sample ? sampleOf(mutants) : mutants;
const tests = await cover(mutants);
const earlier = readEarlier();
const byName = new Map(tests.map(test => [test.name, test]));
for (const mutant of mutants) {
  const {killedBy, timedOut, passed} = earlier[mutant.key] ?? {};
  Object.assign(mutant, {passed: new Set(passed)}, byName.has(killedBy) && {killedBy, timedOut});
}

const waiting = chosen.filter(({killedBy}) => !(options.survivors && killedBy));
const saving = setInterval(() => {
  console.log(`${waiting.length} mutants to go`);
  save(chosen, tests, earlier);
}, 30_000);
await Promise.all(
  Array.from({length: Number(options.workers)}, async () => {
    const worker = new Worker('running');
    while (waiting.length > 0) await tryToKill(waiting.shift(), worker);
    worker.stop();
  }),
);
clearInterval(saving);
save(chosen, tests, earlier);

if (options.sample) {
  const brief = code => code.replace(/\s+/g, ' ').slice(0, 70);
  for (const {file, line, original, replacement, killedBy, passed, tests} of chosen)
    if (!killedBy)
      console.log(
        `${file}:${line} survived ${passed.size} of ${tests.length} tests: ${brief(original)} → ${brief(replacement)}`,
      );
}

for (const path of [...new Set([...chosen.map(({file}) => file), ...paths]), 'src'])
  printScore(
    path,
    chosen.filter(({file}) => file.startsWith(path)),
  );
console.log(
  `${chosen.filter(each => each.killedBy && each.timedOut).length} of the kills are timeouts. See ${REPORT}.`,
);
