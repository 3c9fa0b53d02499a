import {Queue} from 'bullmq';
import {setTimeout as sleep} from 'node:timers/promises';
import {map, Scheduler, Superqueue} from '../../../src';
import {range, sorted, track} from '../../helpers';
import {node, startNode} from '../../package/run';
import {compile, samples} from '../../package/samples';
import {
  admin,
  caller,
  DURABLE,
  jobKeys,
  launch,
  redis,
  seen,
  setUp,
  tags,
  until,
  waitingJobs,
  worker,
} from './world';

describe('in good weather', () => {
  beforeEach(() => setUp());

  test('values and errors make the round trip', async () => {
    await worker();
    const call = caller();
    const copy = await call({
      date: new Date(5),
      big: 1n,
      map: new Map([[1, new Set([2])]]),
      data: Buffer.from('hi'),
    });
    expect([copy.date.getTime(), copy.big, copy.map.get(1).has(2), copy.data.toString()]).toEqual([
      5,
      1n,
      true,
      'hi',
    ]);
    expect(await map([undefined, null], call)).toEqual([undefined, null]);
    const error = await call({fail: true}).catch(error => error);
    expect(error).toMatchObject({
      name: 'TypeError',
      message: 'failed',
      code: 'E_TEST',
      cause: {message: 'because'},
    });
    expect(error.stack).toContain('worker.mjs');
    await expect(call({unsendable: true})).rejects.toThrow('The result cannot be sent');
  });

  test('the connection may be a URL, or a client that stays open', async () => {
    await worker({connection: `redis://127.0.0.1:${redis.connection.port}`});
    const call = caller({connection: admin});
    expect(await call(1)).toBe(1);
    await call.close();
    expect(await admin.ping()).toBe('PONG');
  });

  test.each([
    ['{"version":99}', 'got 99'],
    ['{"version":1,"value":"AAAA"}', 'damaged'],
    ['{"version', 'got undefined'],
  ])('the envelope %s fails that job alone', async (data, text) => {
    const call = caller();
    const [spoilt, sound] = [call(1), call(2)].map(track);
    await until(async () => (await waitingJobs()) === 2);
    const [id] = await admin.zrange('bull:test:prioritized', '0', '0');
    await admin.hset(`bull:test:${id}`, 'data', data);
    await worker();
    await until(() => sound.state !== 'pending' && spoilt.state !== 'pending');
    expect([sound.value, spoilt.value.code]).toEqual([2, 'ERR_REMOTE_FORMAT']);
    expect(spoilt.value.message).toContain(text);
  });

  test('an abort removes a waiting job, and a timeout aborts a running handler', async () => {
    const call = caller();
    const controller = new AbortController();
    const waiting = call({tag: 'waiting'}, controller);
    await until(waitingJobs);
    controller.abort('why');
    await expect(waiting).rejects.toMatchObject({name: 'TaskAbortedError', cause: 'why'});
    await until(async () => (await jobKeys()).length === 0);
    await worker();
    await call({tag: 'warm'});
    const timed = new Scheduler().add(context => call({tag: 'slow', sleep: 1e6}, context), {
      timeout: 1500,
    });
    await expect(timed).rejects.toThrow('timed out');
    await until(() => tags('abort').includes('slow'));
    expect(tags('start')).toEqual(['warm', 'slow']);
  });

  test('calls that are aborted on their way leave no handler running', async () => {
    await worker({concurrency: 100});
    const call = caller();
    await call({});
    for (const i of range(60)) {
      const controller = new AbortController();
      call({sleep: 1e6}, controller);
      if (i % 3) await sleep(i % 3);
      controller.abort();
    }
    await call({});
    await until(async () => (await admin.llen('bull:test:active')) + (await waitingJobs()) === 0);
    expect(seen('end')).toHaveLength(2);
  });

  test('higher priorities run first, across callers', async () => {
    const calls = [-5, undefined, 1_000_000, 3].map(priority =>
      caller({priority})({tag: priority ?? 0}),
    );
    await until(async () => (await waitingJobs()) === 4);
    await worker();
    await Promise.all(calls);
    await until(() => seen('start').length === 4);
    expect(tags('start')).toEqual([1_000_000, 3, 0, -5]);
  });

  test('globalConcurrency holds across workers, and goes when a worker starts without it', async () => {
    await Promise.all(range(2).map(() => worker({concurrency: 5, globalConcurrency: 3})));
    await map(
      range(24).map(() => ({sleep: 100})),
      caller(),
    );
    await until(() => seen('end').length === 24);
    const runningAt = at =>
      seen('start').filter(each => each.at <= at).length -
      seen('end').filter(each => each.at <= at).length;
    expect(Math.max(...seen('start').map(({at}) => runningAt(at)))).toBe(3);
    await worker();
    await until(async () => (await admin.hget('bull:test:meta', 'concurrency')) === null);
  });

  test('rateLimit is a sliding window across workers', async () => {
    await Promise.all(
      range(2).map(() => worker({concurrency: 10, rateLimit: {limit: 4, interval: 1500}})),
    );
    const call = caller();
    await sleep(1000);
    await call({});
    await sleep(1200); // With fixed windows, seven would start within 300 ms from here.
    await map(
      range(8).map(() => ({})),
      call,
    );
    await until(() => seen('start').length === 9);
    const times = sorted(seen('start').map(({at}) => at));
    // A start reaches its handler a little after Redis has counted it.
    for (const i of range(5)) expect(times[i + 4] - times[i]).toBeGreaterThan(1200);
  });

  test('results leave Redis when collected, and in time when their caller has died', async () => {
    const orphaned = await launch('caller.mjs');
    await until(waitingJobs);
    orphaned.kill('SIGKILL');
    await worker({keepResultsMs: 4000});
    await map(range(20), caller());
    const replies = async () =>
      Promise.all((await admin.keys('*:inbox:*')).map(key => admin.xlen(key)));
    await until(async () => (await replies()).reduce((a, b) => a + b) === 1);
    await until(async () => (await replies()).length === 0);
    expect(await jobKeys()).toEqual([]);
  });

  test('a worker’s close waits for its handlers, and a later abort hurries it', async () => {
    const child = await worker({concurrency: 2});
    const call = caller();
    const [quick, slow] = [call({sleep: 1000}), track(call({tag: 'slow', sleep: 1e6}))];
    await until(() => seen('start').length === 2);
    child.send({});
    expect(await quick).toEqual({sleep: 1000});
    child.send({abort: true});
    expect(await child.exited).toEqual([0, null]);
    await until(() => slow.state !== 'pending');
    expect([slow.value.name, tags('abort')]).toEqual(['TaskAbortedError', ['slow']]);
  });

  test.each(['up', 'down', 'frozen', 'never reached'])(
    'both sides close and exit with Redis %s',
    async state => {
      if (state === 'never reached') await redis.kill();
      const client = await launch('caller.mjs');
      if (state !== 'never reached') await until(waitingJobs);
      if (state === 'up') {
        client.send({});
        await client.exited;
        expect(await jobKeys()).toEqual([]);
      }
      const server = await launch(
        'worker.mjs',
        state === 'up' ? {} : {rateLimit: {limit: 1, interval: 1}},
      );
      await sleep(300); // Less than it waits before it runs a job that is older than itself.
      if (state === 'down') await redis.kill();
      if (state === 'frozen') redis.signal('SIGSTOP');
      if (state !== 'up') client.send({});
      server.send({});
      expect(await Promise.all([client.exited, server.exited])).toEqual([
        [0, null],
        [0, null],
      ]);
    },
  );
});

describe('no call hangs', () => {
  test('when its worker is killed', async () => {
    await setUp();
    const first = await worker({rerunAfterMs: 1000});
    const result = caller()({hangOnce: true});
    await until(() => seen('start').length === 1);
    first.kill('SIGKILL');
    await worker({rerunAfterMs: 1000});
    expect(await result).toEqual({hangOnce: true});
  });

  test('when it kills every worker that takes it', async () => {
    await setUp();
    await Promise.all(range(5).map(() => worker({rerunAfterMs: 1000})));
    await expect(caller()({die: true})).rejects.toMatchObject({
      code: 'ERR_REMOTE_LOST',
      message: expect.stringContaining('stalled'),
    });
  });

  test('when Redis restarts with its data, and one aborted meanwhile never runs', async () => {
    await setUp(DURABLE);
    await worker({rerunAfterMs: 2000});
    const call = caller();
    const controller = new AbortController();
    const running = call({tag: 'running', sleep: 1000});
    call({tag: 'stored, then aborted'}, controller);
    const stored = call({tag: 'stored'});
    await until(async () => seen('start').length === 1 && (await waitingJobs()) === 2);
    await redis.kill();
    await until(() => seen('end').length === 1);
    call({tag: 'unsent, then aborted'}, controller);
    const unsent = call({tag: 'unsent'});
    controller.abort();
    await redis.start();
    await Promise.all([running, stored, unsent]);
    await until(() => tags('start').includes('unsent'));
    expect(new Set(tags('start'))).toEqual(new Set(['running', 'stored', 'unsent']));
  });

  test('when Redis restarts without its data; retries and limits then carry on', async () => {
    await setUp();
    await worker({globalConcurrency: 2});
    const call = caller();
    const lost = track(call({sleep: 1000}));
    const retried = new Scheduler().add(context => call('again', context), {retries: 1});
    await until(async () => seen('start').length === 1 && (await waitingJobs()) === 1);
    await redis.kill();
    await redis.start();
    expect([await retried, lost.value.code]).toEqual(['again', 'ERR_REMOTE_LOST']);
    expect(await admin.hget('bull:test:meta', 'concurrency')).toBe('2');
  });

  test.each(['down', 'frozen', 'never reached'])(
    'when Redis is %s, and later calls work',
    async state => {
      await setUp();
      const call = caller({unreachableMs: 1500});
      if (state === 'never reached') await redis.kill();
      const result = call({tag: 'given up'});
      if (state !== 'never reached') await until(waitingJobs);
      if (state === 'down') await redis.kill();
      if (state === 'frozen') redis.signal('SIGSTOP');
      await expect(result).rejects.toMatchObject({
        code: 'ERR_REMOTE_UNREACHABLE',
        message: expect.stringContaining('1500 ms'),
      });
      if (state === 'frozen') redis.signal('SIGCONT');
      else await redis.start();
      await worker();
      await call({tag: 'later'});
      await until(() => seen('start').length > 0);
      expect(tags('start')).toEqual(['later']);
    },
  );

  test('when Redis refuses the password, or the job', async () => {
    await setUp();
    await admin.config('SET', 'maxmemory', '1');
    await expect(caller()(1)).rejects.toThrow('OOM');
    await admin.config('SET', 'requirepass', 'secret');
    await expect(caller({unreachableMs: Infinity})(1)).rejects.toThrow(/^Redis refused: NOAUTH/);
  });

  test('when the caller is too busy to read its replies for a while', async () => {
    await setUp();
    const child = await worker({concurrency: 50});
    const call = caller();
    await call(0);
    child.kill('SIGSTOP');
    const results = map(range(2000), call);
    await until(async () => (await waitingJobs()) === 2000);
    child.kill('SIGCONT');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 4000);
    expect(await results).toEqual(range(2000));
  });

  test('when someone removes its job', async () => {
    await setUp();
    const result = track(caller()(1));
    await until(waitingJobs);
    const queue = new Queue('test', {connection: admin});
    await queue.drain();
    await queue.close();
    await until(() => result.state !== 'pending');
    expect(result.value.code).toBe('ERR_REMOTE_LOST');
  });
});

test('20,000 values over three workers arrive exactly once, through a SIGKILL and a Redis restart', async () => {
  await setUp(DURABLE);
  const workers = await Promise.all(
    range(3).map(() => worker({concurrency: 20, rerunAfterMs: 2000})),
  );
  const results = [];
  await Superqueue.from(range(20_000))
    .upipe(caller(), {concurrency: 200})
    .consume(async n => {
      const count = results.push(n);
      if (count === 6000) workers[0].kill('SIGKILL');
      if (count === 12_000)
        await redis
          .kill()
          .then(() => sleep(500))
          .then(() => redis.start());
    });
  expect(sorted(results)).toEqual(range(20_000));
});

describe('the manual', () => {
  const url = () => `redis://127.0.0.1:${redis.connection.port}`;
  beforeEach(() => setUp());

  test.each(samples.filter(({kind}) => kind === 'remote'))(
    '$name prints what it says',
    async sample => {
      const env = {...process.env, REDIS_URL: url()};
      expect(await node([compile(sample)], {env})).toEqual({
        code: 0,
        stdout: sample.output,
        stderr: '',
      });
    },
  );

  test('the example runs', async () => {
    const {child, ended} = startNode(['build/examples/remote.mjs', 'worker', url()]);
    const {code, stdout} = await node(['build/examples/remote.mjs', 'caller', url()]);
    child.kill('SIGINT');
    expect([code, stdout, (await ended).code]).toEqual([
      0,
      expect.stringMatching(/^1000 digests/),
      0,
    ]);
  });
});
