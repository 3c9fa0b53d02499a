// Fleets are upgraded one by one, so callers and workers of the released build meet today's.

import {createRequire} from 'node:module';
import {map} from '../../../src';
import {range, sorted, track} from '../../helpers';
import {
  admin,
  caller,
  cleanUps,
  jobKeys,
  redis,
  seen,
  setUp,
  tags,
  until,
  waitingJobs,
  worker,
} from './world';

beforeEach(() => setUp());

describe.each(['874dccd', 'a9775c8', '65245dc'])('the release %s', commit => {
  const released = createRequire(__filename)(`../../../build/released/${commit}/index.cjs`).remote;

  function releasedCaller() {
    const call = released.remote('test', {connection: redis.connection});
    cleanUps.push(call.close);
    return call;
  }

  describe.each([
    ['a released caller and a new worker', releasedCaller, {}],
    ['a new caller and a released worker', caller, {released: commit}],
  ])('%s', (_, makeCaller, options) => {
    test('jobs that were waiting run, and values, errors and aborts get through', async () => {
      const call = makeCaller();
      const waiting = map(range(600), call);
      await until(async () => (await waitingJobs()) === 600);
      await worker({concurrency: 20, ...options});
      expect(await waiting).toEqual(range(600));
      expect(String(await call(new Map([[1, Buffer.from('hi')]])).then(map => map.get(1)))).toBe(
        'hi',
      );
      await expect(call({fail: true})).rejects.toMatchObject({name: 'TypeError', code: 'E_TEST'});
      const {error} = await call({error: Object.assign(new RangeError('inside'), {status: 400})});
      expect([error.name, error.message]).toEqual(['RangeError', 'inside']);
      const controller = new AbortController();
      call({tag: 'slow', sleep: 1e6}, controller);
      await until(() => tags('start').includes('slow'));
      await until(async () => (await jobKeys()).length === 2); // That job and its lock.
      controller.abort();
      await until(() => tags('abort').includes('slow'));
    });

    test('a damaged job is told from a lost one', async () => {
      const spoilt = track(makeCaller()(1));
      await until(waitingJobs);
      await admin.hset((await jobKeys())[0], 'data', '{"version":99}');
      await worker(options);
      await until(() => spoilt.state !== 'pending');
      expect(spoilt.value.code).toBe('ERR_REMOTE_FORMAT');
    });
  });

  test('a released worker and a new one keep one sliding window', async () => {
    const options = {concurrency: 4, rateLimit: {limit: 4, interval: 1000}};
    await Promise.all([worker(options), worker({...options, released: commit})]);
    await Promise.all([caller(), releasedCaller()].map(call => map(range(10).fill({}), call)));
    await until(() => seen('start').length === 20);
    const times = sorted(seen('start').map(({at}) => at));
    for (const i of range(16)) expect(times[i + 4] - times[i]).toBeGreaterThan(800);
  });

  test('a new worker starts on a queue that released ones have used, and clears away their results', async () => {
    await worker({released: commit, globalConcurrency: 3}).then(async child => {
      await releasedCaller()(1);
      child.send({});
      await child.exited;
    });
    await worker({keepResultsMs: 500});
    expect(await caller()(2)).toBe(2);
    await until(
      async () =>
        !JSON.stringify(await admin.xrange('bull:test:events', '-', '+')).includes('value\\"'),
    );
  });
});
