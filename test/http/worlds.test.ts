import {announcingPlan, LIES, listening} from '../../bench/worlds/announced';
import {compare, oracle, quantile, run} from '../../bench/worlds/run';
import {Scheduler} from '../../src';
import * as http from '../../src/http';
import {range} from '../helpers';

const library = {Scheduler, ...http};

describe('in random worlds', () => {
  async function results(planOf, clients) {
    const all = [];
    for (const seed of range(9, 300)) {
      const best = await run({...planOf(seed), announce: undefined}, oracle(library));
      all.push(await compare(planOf(seed), listening(library, clients), best));
    }
    return all;
  }

  test.each([
    [1, 0.005],
    [3, 0.05],
  ])(
    'honest headers keep %d clients near the oracle, with under %d refused',
    async (clients, refused) => {
      const all = await results(announcingPlan, clients);
      expect(quantile(all, 'last', 0.5)).toBeLessThan(1.1);
      expect(quantile(all, 'refused', 0.5)).toBeLessThan(refused);
      expect(all.filter(each => each.lost > 0)).toEqual([]);
    },
  );

  test.each([49_041, 49_056])(
    'a tiny bucket that says it is always empty is soon not believed (%d)',
    async seed => {
      const plan = announcingPlan(seed, 'never any left');
      const best = await run({...plan, announce: undefined}, oracle(library));
      expect((await compare(plan, listening(library, 1), best)).last).toBeLessThan(3);
    },
  );

  test('lies are about as good as no headers', async () => {
    const mean = all => all.reduce((sum, each) => sum + each.last, 0) / all.length;
    const without = mean(
      await results(seed => ({...announcingPlan(seed), announce: undefined}), 1),
    );
    for (const lie of Object.keys(LIES))
      expect(mean(await results(seed => announcingPlan(seed, lie), 1))).toBeLessThan(
        1.15 * without,
      );
  });
});
