import {pool} from '../../../bench/mixed/programs';
import {compareMixed, runMixed, scheduled} from '../../../bench/mixed/run';
import {servers} from '../../../bench/jobs/servers';
import {simulate, TIMEOUT_MS} from '../../../bench/jobs/simulate';
import {compare, oracle, paced, quantile, run} from '../../../bench/worlds/run';
import {harderPlan, standardPlan} from '../../../bench/worlds/world';
import {Scheduler} from '../../../src';
import {httpOptions} from '../../../src/http';
import {range} from '../../helpers';

const library = {Scheduler, httpOptions};

test('random worlds, one for each limiter with each trouble, end near the oracle and lose nothing', async () => {
  const results = [];
  for (const plan of range(49, 2009).map(standardPlan))
    results.push(await compare(plan, paced(library), await run(plan, oracle(library))));
  expect(results.filter(({lost}) => lost > 0)).toEqual([]);
  expect(quantile(results, 'most', 0.5)).toBeLessThan(1.2);
  expect(quantile(results, 'most', 0.9)).toBeLessThan(1.8);
  expect(quantile(results, 'most', 1)).toBeLessThan(5);
  expect(quantile(results, 'refused', 0.5)).toBeLessThan(0.06);
});

test('in mixed worlds it is never stuck, and seldom worse than a plain pool', async () => {
  const results = [];
  for (const seed of range(30, 1)) {
    const plain = [await runMixed(seed, pool(8)), await runMixed(seed, pool(100))];
    results.push(compareMixed(seed, await runMixed(seed, scheduled(library)), plain));
  }
  expect(results.filter(({isStuck, losesMore}) => isStuck || losesMore)).toEqual([]);
  expect(quantile(results, 'time', 0.5)).toBeLessThan(1.05);
  expect(quantile(results, 'time', 0.8)).toBeLessThan(1.25);
});

test.each([
  ['hanging tasks and a silent outage', 100_092],
  ['hanging tasks behind a bucket', 100_152],
  ['random 429s and 503s behind two limits', 100_499],
  ['random 429s behind slow refusals', 100_060],
  ['four outages behind a window that says 503', 100_293],
  ['bad tasks behind a bucket that looks like slots', 100_736],
])('%s take under four times as long as with the oracle, and lose nothing', async (_, seed) => {
  const plan = harderPlan(seed);
  const {most, lost} = await compare(plan, paced(library), await run(plan, oracle(library)));
  expect([most < 4, lost]).toEqual([true, 0]);
});

test.each(Object.keys(servers))(
  'told nothing, it finds the limits of a small server: %s',
  async kind => {
    const client = () => {
      const scheduler = new Scheduler({...httpOptions(), concurrency: 500, timeout: TIMEOUT_MS});
      return call => scheduler.add(call);
    };
    const {used, refused, lost} = await simulate(client, servers[kind][1], 1);
    // A server that only queues shows nothing until the first timeouts, and then has all that was sent to work off.
    expect(used).toBeGreaterThan(kind === 'queueing' ? 0.7 : 0.85);
    expect(refused).toBeLessThan(kind === 'queueing' ? 0.3 : 0.08);
    expect(lost).toBe(0);
  },
);
