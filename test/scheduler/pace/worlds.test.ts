import {servers} from '../../../bench/jobs/servers';
import {simulate, TIMEOUT_MS} from '../../../bench/jobs/simulate';
import {compare, oracle, paced, quantile, run} from '../../../bench/worlds/run';
import {standardPlan} from '../../../bench/worlds/world';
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
  expect(quantile(results, 'refused', 0.5)).toBeLessThan(0.03);
});

test.each(Object.keys(servers))(
  'told nothing, it finds the limits of a small server: %s',
  async kind => {
    const client = () => {
      const scheduler = new Scheduler({...httpOptions(), concurrency: 500, timeout: TIMEOUT_MS});
      return call => scheduler.add(call);
    };
    const {used, refused, lost} = await simulate(client, servers[kind][1], 1);
    expect(used).toBeGreaterThan(0.85);
    expect(refused).toBeLessThan(0.08);
    expect(lost).toBe(0);
  },
);
