// What an operator runs into: full and failing servers, permissions, settings and neighbours.

import {freePort} from '../../../bench/ports';
import {Queue} from 'bullmq';
import {setTimeout as sleep} from 'node:timers/promises';
import {inspect} from 'node:util';
import {map} from '../../../src';
import {retryAfter} from '../../../src/http';
import {range, sorted, track} from '../../helpers';
import {
  admin,
  caller,
  launch,
  redis,
  seen,
  server,
  setUp,
  startCluster,
  startPair,
  tags,
  until,
  waitingJobs,
  worker,
} from './world';

const same = value => value;
const stat = async name => Number((await admin.info()).match(new RegExp(`${name}:(\\d+)`))[1]);
/** All that printing an error could show. */
const printed = error => inspect(error, {depth: 9, showHidden: true});

describe('results', () => {
  test('take memory in Redis only while they are outstanding', async () => {
    await setUp(['--maxmemory', '20mb']);
    await server(() => Buffer.alloc(200_000)).ready;
    const call = caller();
    for (let i = 0; i < 300; i++) await call();
    expect(await stat('used_memory')).toBeLessThan(6e6);
  });

  test('go to their own caller alone', async () => {
    await setUp();
    await server(() => Buffer.alloc(30_000), {concurrency: 8}).ready;
    await Promise.all(range(8).map(() => map(range(25), caller(), 4)));
    // In base 64, and now and then read a second time by a poll.
    expect(await stat('total_net_output_bytes')).toBeLessThan(2 * 200 * 40_000);
  });

  test('keep their own buffer, web classes, and an error’s Retry-After', async () => {
    await setUp();
    await worker();
    const call = caller();
    const value = {
      bytes: Uint8Array.of(1, 2, 3, 4),
      url: new URL('http://a.test/?q'),
      query: new URLSearchParams('a=1&a=2'),
      headers: new Headers({a: 'b'}),
    };
    const copy = await call(value);
    expect([
      copy.bytes.buffer.byteLength,
      copy.url.href,
      copy.query.getAll('a'),
      copy.headers.get('a'),
    ]).toEqual([4, 'http://a.test/?q', ['1', '2'], 'b']);
    await expect(call({response: new Response()})).rejects.toMatchObject({
      code: 'ERR_REMOTE_UNSENDABLE',
    });

    const response = new Response('', {status: 429, headers: {'Retry-After': '3'}});
    const shapes = [
      {status: 429, headers: response.headers},
      {response},
      {response: {status: 429, headers: {'retry-after': '3'}, socket() {}}},
    ];
    server(n => Promise.reject(Object.assign(new Error(), shapes[n])), {prefix: 'errors'});
    const failing = caller({prefix: 'errors'});
    expect(await map(range(3), n => failing(n).catch(retryAfter))).toEqual([3000, 3000, 3000]);
  });
});

describe('a worker', () => {
  test.each([
    [
      'READONLY',
      async () => admin.replicaof('127.0.0.1', await freePort()),
      () => admin.replicaof('NO', 'ONE'),
    ],
    [
      'OOM',
      () => admin.config('SET', 'maxmemory', '1'),
      () => admin.config('SET', 'maxmemory', '0'),
    ],
  ])(
    'rides out %s, at its start and later, and says whether it is healthy',
    async (_, spoil, mend) => {
      await setUp();
      await spoil();
      const made = server(same);
      const ready = track(made.ready);
      await sleep(700);
      expect([ready.state, made.isHealthy]).toEqual(['pending', false]);
      await mend();
      await made.ready;
      expect([made.isHealthy, await caller()(1)]).toEqual([true, 1]);
      await spoil();
      await until(() => !made.isHealthy && made.errors.length > 0);
      await mend();
      await until(() => made.isHealthy);
      expect(await caller()(2)).toBe(2);
      await made.close();
      expect(made.isHealthy).toBe(false);
    },
  );

  test('that reconnects does not bring back its limits over a newer worker’s', async () => {
    await setUp();
    const old = server(same, {globalConcurrency: 20});
    await old.ready;
    const newer = server(same, {globalConcurrency: 2});
    await newer.ready;
    await newer.close();
    await admin.client('KILL', 'TYPE', 'normal');
    await until(() => !old.isHealthy);
    await until(() => old.isHealthy);
    expect(await admin.hget('bull:test:meta', 'concurrency')).toBe('2');
  });

  test('that closes gives back at once the jobs that wait for the rate limit', async () => {
    await setUp();
    const rateLimit = [
      {limit: 50, interval: 1000},
      {limit: 1, interval: 600_000, weighted: true},
    ];
    const first = await worker({concurrency: 4, rateLimit});
    const results = map(range(3).fill({}), caller());
    await until(
      async () => seen('end').length === 1 && (await admin.llen('bull:test:active')) === 2,
    );
    first.send({});
    await first.exited;
    expect(await waitingJobs()).toBe(2);
    await worker();
    await results;
    await until(() => seen('start').length === 3);
    expect(seen('start').map(({attempt}) => attempt)).toEqual([1, 1, 1]);
  });

  test('holds several rate limits, which a handler’s setCost draws on', async () => {
    await setUp();
    const starts = [];
    const rateLimit = [
      {limit: 100, interval: 1000},
      {limit: 50, interval: 700, unit: 'tokens'},
    ];
    await server((_, {setCost}) => void (starts.push(Date.now()), setCost({tokens: 50})), {
      rateLimit,
    }).ready;
    await map(range(3), caller(), 1);
    expect(Math.min(starts[1] - starts[0], starts[2] - starts[1])).toBeGreaterThanOrEqual(695);
  });

  test.each([1, 2])('whose handler blocks past its lock still answers, among %d', async count => {
    await setUp();
    await Promise.all(range(count).map(() => worker({rerunAfterMs: 1000})));
    expect(await caller()({block: 2500})).toEqual({block: 2500});
    expect(seen('start').length).toBeLessThanOrEqual(count);
  });
});

describe('another program’s queue of the same name', () => {
  const dump = async () =>
    Promise.all(
      (await admin.keys('*')).sort().map(async key => [key, await admin.dumpBuffer(key)]),
    );

  test.each(['waiting', 'delayed', 'gone'])(
    'is refused and left untouched, with its job %s',
    async state => {
      await setUp();
      const theirs = new Queue('test', {connection: admin});
      await theirs.setGlobalConcurrency(7);
      const job = await theirs.add(
        'welcome',
        {to: 'someone'},
        {delay: state === 'delayed' ? 1e6 : 0},
      );
      if (state === 'gone') await job.remove();
      await theirs.close();
      const before = await dump();
      const refusal = {
        name: 'RemoteError',
        code: 'ERR_REMOTE_FORMAT',
        message: expect.stringContaining('`prefix`'),
      };
      const made = server(same, {keepResultsMs: 100});
      await expect(made.ready).rejects.toMatchObject(refusal);
      await expect(caller()(1)).rejects.toMatchObject(refusal);
      await sleep(200);
      expect([made.errors.length, await dump()]).toEqual([1, before]);

      server(same, {prefix: 'ours'});
      expect(await caller({prefix: 'ours'})(1)).toBe(1);
    },
  );

  test('keeps a job that it adds later', async () => {
    await setUp();
    const handler = jest.fn();
    const made = server(handler);
    await made.ready;
    const theirs = new Queue('test', {connection: admin});
    const job = await theirs.add('welcome', {});
    await until(() => made.errors.length > 0);
    await made.close();
    expect([await job.getState(), handler.mock.calls]).toEqual(['waiting', []]);
    await theirs.close();
  });
});

describe('settings', () => {
  beforeEach(() => setUp());

  async function expectRefusal(connection, pattern) {
    const errors = await Promise.all(
      [caller({connection})('payload'), server(same, {connection}).ready].map(each =>
        each.catch(same),
      ),
    );
    for (const error of errors) {
      expect(error).toMatchObject({name: 'RemoteError', message: expect.stringMatching(pattern)});
      expect(printed(error)).not.toMatch(/hunter2/);
    }
  }

  async function user(...rules) {
    await admin.acl('SETUSER', 'app', 'on', '>hunter2', '~bull:*', '+@all', '&bull:*', ...rules);
    return {...redis.connection, username: 'app', password: 'hunter2'};
  }

  test('a database that Redis does not have is an error, and database 0 is left alone', async () => {
    await expectRefusal({...redis.connection, db: 99}, /DB index is out of range/);
    expect(await admin.dbsize()).toBe(0);
  });

  test('a wrong password is an error without the password', () =>
    expectRefusal(`redis://nobody:hunter2@127.0.0.1:${redis.connection.port}`, /WRONGPASS/));

  test.each([
    ['resetchannels', /NOPERM.*channels/],
    ['-@scripting', /NOPERM.*eval/],
  ])('a user with %s is told what it lacks', async (rule, pattern) =>
    expectRefusal(await user(rule), pattern),
  );

  test('so is a caller that may not read its inbox', async () => {
    await expect(caller({connection: await user('-xread')})(1)).rejects.toThrow(/NOPERM.*xread/);
  });

  test('a user without CLIENT, INFO or anything dangerous works', async () => {
    const connection = await user('-client', '-@dangerous', '-@admin');
    await worker({connection, rateLimit: {limit: 1000, interval: 100}});
    const warn = jest.spyOn(console, 'warn').mockImplementation(() => {});
    expect(await map(range(200), caller({connection}), 1)).toEqual(range(200));
    warn.mockRestore();
  });

  test('a full Redis refuses a call without quoting it', async () => {
    await admin.config('SET', 'maxmemory', '1');
    const error = await caller()('x'.repeat(3000)).catch(same);
    expect([error.name, error.cause.code]).toEqual(['RemoteError', 'OOM']);
    expect(printed(error)).not.toMatch(/eHh4|xxxx/);
  });

  test.each([
    {db: 3, protocol: 2, connectionName: 'app'},
    {stringNumbers: true, replyMapping: 'resp3', enableAutoPipelining: true, readOnly: true},
    {commandTimeout: 20, socketTimeout: 20, blockingTimeout: 20, maxRetriesPerRequest: 1},
    {
      lazyConnect: true,
      enableOfflineQueue: false,
      enableReadyCheck: false,
      autoResubscribe: false,
      monitor: true,
    },
  ])('ioredis options such as %j work', async options => {
    const connection = {...redis.connection, ...options};
    const made = server(n => sleep(100, n), {connection, rateLimit: {limit: 9, interval: 100}});
    expect([await map(range(3), caller({connection})), made.errors]).toEqual([range(3), []]);
  });
});

describe('the waiting jobs of a caller that is killed', () => {
  test.each([
    [undefined, 1499],
    [400, 0],
  ])('with orphanMs %p: %d run', async (orphanMs, count) => {
    await setUp();
    const child = await launch('caller.mjs', {orphanMs, count: 1500});
    await until(async () => (await waitingJobs()) === 1500);
    child.kill('SIGKILL');
    const living = caller({orphanMs})({tag: 'living'});
    await sleep(1000);
    await worker();
    await living;
    await until(() => tags('start').includes('living'));
    expect([tags('start').filter(tag => tag === 'orphan').length, await waitingJobs()]).toEqual([
      count,
      0,
    ]);
  });
});

test('after a failover that leaves the old primary connected, both sides move and every call ends', async () => {
  const failOver = await startPair();
  const made = server(n => sleep(2, n), {concurrency: 10, rerunAfterMs: 2000});
  const call = caller();
  let failed;
  const results = await map(range(3000), n => (n === 500 && (failed = failOver()), call(n)), 50);
  await failed;
  expect([results, await call('after')]).toEqual([range(3000), 'after']);
  await until(() => made.isHealthy);
  expect(await admin.exists('bull:test:superqueue:checked', 'bull:test:meta')).toBeGreaterThan(0);
});

test('on a cluster a name lives on one shard, with its limits and aborts', async () => {
  const {nodes, cluster: connection} = await startCluster();
  const [starts, aborted] = [[], []];
  const handler = (n, {signal}) =>
    n === 'hang'
      ? sleep(1e6, 0, {signal}).catch(() => aborted.push(n))
      : (starts.push(Date.now()), n);
  const options = {
    connection,
    concurrency: 10,
    globalConcurrency: 5,
    rateLimit: {limit: 100, interval: 300},
  };
  const servers = range(2).map(() => server(handler, options));
  await Promise.all(servers.map(each => each.ready));
  const call = caller({connection, orphanMs: 5000});
  expect(await map(range(400), call, 50)).toEqual(range(400));
  await expect(call('hang', {signal: AbortSignal.timeout(1000)})).rejects.toThrow('aborted');
  await until(() => aborted.length > 0);
  const times = sorted(starts);
  expect(Math.min(...range(300).map(i => times[i + 100] - times[i]))).toBeGreaterThanOrEqual(295);
  expect((await Promise.all(nodes.map(node => node.dbsize()))).filter(Boolean)).toHaveLength(1);
  expect(servers.flatMap(each => each.errors)).toEqual([]);
});
