import {Cluster} from 'ioredis';
import {setTimeout as sleep} from 'node:timers/promises';
import {map, Scheduler} from '../../src';
import {sharedBudget} from '../../src/budget';
import {httpOptions} from '../../src/http';
import {range, sorted, track} from '../helpers';
import {
  admin,
  cleanUps,
  launch,
  redis,
  seen,
  setUp,
  startCluster,
  startPair,
  until,
} from '../remote/live/world';

const spender = options => launch('../../budget/spender.mjs', options);

/** A scheduler with a budget and a connection of its own, as another process would have. */
function member(rateLimit, options = {}, schedulerOptions = {}) {
  const budget = sharedBudget('api', {connection: redis.connection, rateLimit, ...options});
  cleanUps.push(budget.close);
  return Object.assign(new Scheduler({budget, ...schedulerOptions}), {budget});
}
const startOf = (scheduler, options?) => scheduler.add(() => Date.now(), options);

/** The most that any period of `interval` holds. `Date.now()` is cut to the millisecond. */
function peak(starts, interval, weigh = () => 1) {
  const within = from => starts.filter(({at}) => at >= from && at < from + interval - 1);
  return Math.max(...starts.map(({at}) => within(at).reduce((sum, each) => sum + weigh(each), 0)));
}

test('four processes use 90% of a request and a token limit and pass neither, while one is killed', async () => {
  await setUp();
  const rateLimit = [
    {limit: 200, interval: 1000},
    {limit: 4000, interval: 1000, unit: 'tokens'},
  ];
  const children = await Promise.all(range(4).map(() => spender({rateLimit, costs: [10, 30, 20]})));
  const from = Date.now();
  await sleep(4000);
  children[0].kill('SIGKILL');
  await sleep(8300);
  const starts = seen('start');
  const counted = starts.filter(({at}) => at >= from && at < from + 12_000);
  expect(peak(starts, 1000)).toBeLessThanOrEqual(200);
  expect(peak(starts, 1000, start => start.tokens)).toBeLessThanOrEqual(4000);
  expect(counted.length / (12 * 200)).toBeGreaterThan(0.9);
  expect(counted.reduce((sum, start) => sum + start.tokens, 0) / (12 * 4000)).toBeGreaterThan(0.9);
  for (const {pid} of children.slice(1))
    expect(counted.filter(start => start.pid === pid).length).toBeGreaterThan(200);
});

test('a budget that is used up says so', async () => {
  await setUp();
  const scheduler = member({limit: 2, interval: 3000});
  const holds = [];
  scheduler.on('hold', hold => holds.push(hold));
  range(5).forEach(() => startOf(scheduler));
  await until(() => holds.length > 0);
  const hold = {reason: 'budget', waiting: 3, cause: 'the shared limit is used up'};
  expect([holds, scheduler.snapshot().holds]).toMatchObject([[hold], [hold]]);
  await scheduler.close({abort: true});
});

test('a costly task is not starved by another process’s cheap ones', async () => {
  await setUp();
  const rateLimit = {limit: 100, interval: 300, unit: 'tokens'};
  await spender({rateLimit, costs: [1]});
  await until(() => seen('start').length > 100);
  expect(await member(rateLimit).add(() => 'ran', {cost: 95, maxWait: 5000})).toBe('ran');
});

test.each([
  [
    'a restart without its data',
    () => setUp().then(() => () => redis.kill().then(() => redis.start())),
  ],
  ['a failover', startPair],
])('the limit holds through %s', async (_, start) => {
  const disrupt = await start();
  await Promise.all(
    range(2).map(() => spender({rateLimit: {limit: 50, interval: 1500}, costs: [1]})),
  );
  await until(() => seen('start').length >= 100);
  await disrupt();
  await until(() => seen('start').length >= 200);
  expect(peak(seen('start'), 1500)).toBeLessThanOrEqual(50);
});

test('it works on a cluster', async () => {
  const {cluster: connection} = await startCluster();
  const starts = await Promise.all(
    range(2).map(() => startOf(member({limit: 1, interval: 400}, {connection}))),
  );
  expect(Math.abs(starts[1] - starts[0])).toBeGreaterThanOrEqual(399);
});

test('the URL of one node of a cluster is refused, by an error that says what to pass', async () => {
  const {nodes} = await startCluster();
  const urls = nodes.map(({options}) => `redis://127.0.0.1:${options.port}`);
  const rateLimit = {limit: 1, interval: 400};
  for (const connection of urls)
    await expect(startOf(member(rateLimit, {connection}))).rejects.toThrow('`new Cluster([url])`');
  const connection = new Cluster([urls[0]], {lazyConnect: true});
  expect(await member(rateLimit, {connection}).add(() => 'ran')).toBe('ran');
});

describe('on one Redis', () => {
  beforeEach(() => setUp());
  const tokens = {limit: 100, interval: 600_000, unit: 'tokens'};

  test('what was granted and not used goes back', async () => {
    const rateLimit = {limit: 300, interval: 600_000};
    const [one, other] = [member(rateLimit), member(rateLimit)];
    await map(range(100), () => {}, {scheduler: one, concurrency: 3});
    await map(range(200), () => {}, {scheduler: other});
    await expect(startOf(one, {maxWait: 300})).rejects.toThrow('did not start');
  });

  test('setCost frees budget for other processes, and an excess overdraws theirs', async () => {
    const [one, other] = [member(tokens), member(tokens)];
    const {setCost} = await one.add(context => context, {cost: {tokens: 100}});
    const waiting = track(startOf(other, {cost: 60}));
    await sleep(200);
    expect(waiting.state).toBe('pending');
    setCost({tokens: 30});
    await until(() => waiting.state === 'resolved');
    setCost({tokens: 500});
    expect(() => setCost({other: 1})).toThrow('`cost.tokens`');
    await one.budget.close();
    await sleep(100);
    await expect(startOf(other, {cost: 0, maxWait: 300})).rejects.toThrow('did not start');
  });

  test('burst spreads the starts of all', async () => {
    const members = range(2).map(() => member({limit: 100, interval: 10_000, burst: 2}));
    const times = sorted(await Promise.all(range(10).map(i => startOf(members[i % 2]))));
    expect(times[9] - times[0]).toBeGreaterThan(700);
  });

  test('a Retry-After that holds one process pauses them all', async () => {
    const [one, other] = [member(tokens, {}, {...httpOptions(), retries: 0}), member(tokens)];
    const refuse = () =>
      Promise.reject({status: 429, headers: {'retry-after': '1'}, at: Date.now()});
    await one.add(refuse).catch(() => {});
    const at = await one.add(refuse).catch(error => error.at);
    await one.budget.close();
    expect((await startOf(other)) - at).toBeGreaterThanOrEqual(999);
  });

  test('priority holds, and each process keeps to its own limits', async () => {
    const strict = member({limit: 1, interval: 200}, {}, {concurrency: 1});
    const order = [];
    await Promise.all([0, 2, 1].map(priority => strict.add(() => order.push(priority), priority)));
    await map(range(20), () => {}, {scheduler: member({limit: 30, interval: 600_000})});
    expect(order).toEqual([2, 1, 0]);
  });

  test.each(['down', 'frozen'])(
    'while Redis is %s nothing starts; waiting tasks reject, and later ones run',
    async state => {
      const scheduler = member({limit: 100, interval: 100}, {unreachableMs: 800});
      await startOf(scheduler);
      await sleep(100);
      await (state === 'down' ? redis.kill() : redis.signal('SIGSTOP'));
      const errors = await Promise.all(
        range(3).map(() => startOf(scheduler).catch(error => error)),
      );
      for (const error of errors)
        expect(error).toMatchObject({
          code: 'ERR_REMOTE_UNREACHABLE',
          message: expect.stringContaining('800 ms'),
        });
      await (state === 'down' ? redis.start() : redis.signal('SIGCONT'));
      expect(await startOf(scheduler, {retries: 0})).toBeGreaterThan(0);
    },
  );

  test('a refusal by Redis, a cost that cannot fit and a closed budget are each named', async () => {
    const scheduler = member(tokens);
    await expect(startOf(scheduler, {cost: 101})).rejects.toThrow('can never fit');
    await startOf(scheduler, {cost: 100});
    const waiting = startOf(scheduler);
    const closing = scheduler.budget.close();
    await expect(waiting).rejects.toThrow('The budget was closed');
    await closing;
    await admin.config('SET', 'requirepass', 'secret');
    await expect(startOf(member(tokens, {unreachableMs: Infinity}))).rejects.toThrow(/NOAUTH/);
    expect(() => member(undefined)).toThrow('`rateLimit`');
    expect(() => new Scheduler({budget: {}})).toThrow('`budget`');
  });

  test('Redis keeps nothing once the windows have passed', async () => {
    await startOf(member({limit: 5, interval: 100}, {prefix: 'mine'}));
    expect(await admin.keys('mine:api:*')).toHaveLength(3);
    await until(async () => (await admin.dbsize()) === 0);
  });
});

test('a released process and a current one keep one limit, and both get a part', async () => {
  await setUp();
  const options = {rateLimit: {limit: 100, interval: 500, burst: 20}, costs: [1]};
  const children = await Promise.all([
    spender(options),
    spender({...options, released: 'a9775c8'}),
  ]);
  await until(() => seen('start').length > 600);
  expect(peak(seen('start'), 500)).toBeLessThanOrEqual(100);
  for (const {pid} of children)
    expect(seen('start').filter(start => start.pid === pid).length).toBeGreaterThan(60);
});

test('a thousand budgets on one client share a connection, until the last is closed', async () => {
  await setUp();
  const connections = async () => (await admin.client('LIST')).trim().split('\n').length;
  const budgets = range(1000).map(n =>
    sharedBudget(`api${n}`, {connection: admin, rateLimit: {limit: 1, interval: 1000}}),
  );
  cleanUps.push(() => Promise.all(budgets.map(budget => budget.close())));
  await Promise.all(budgets.map(budget => startOf(new Scheduler({budget}))));
  expect(await connections()).toBe(2);
  await Promise.all(budgets.slice(1).map(budget => budget.close()));
  await startOf(new Scheduler({budget: budgets[0]}));
  await budgets[0].close();
  await until(async () => (await connections()) === 1);
});

test('a task that waits for a daily limit asks less and less often', async () => {
  await setUp();
  const scheduler = member({limit: 1, interval: 86_400_000});
  await startOf(scheduler);
  track(startOf(scheduler));
  await sleep(1500);
  await admin.config('RESETSTAT');
  await sleep(3000);
  expect(
    Number((await admin.info('stats')).match(/total_commands_processed:(\d+)/)[1]),
  ).toBeLessThan(40);
});

test.each(['state', 'times', 'amounts', 'times and amounts', 'state and times'])(
  'with %s evicted, the window is still kept',
  async parts => {
    await setUp();
    const rateLimit = {limit: 10, interval: 1500};
    const first = await map(range(10), () => Date.now(), {
      scheduler: member(rateLimit),
      concurrency: 10,
    });
    await admin.del(parts.split(' and ').map(part => `bull:api:superqueue:budget:${part}`));
    const scheduler = member(rateLimit);
    const later = await Promise.all(range(15).map(() => startOf(scheduler)));
    expect(
      peak(
        [...first, ...later].map(at => ({at})),
        1500,
      ),
    ).toBe(10);
  },
);

test('a refund returns only what the bucket has not refilled', async () => {
  await setUp();
  const scheduler = member({limit: 100_000, interval: 100_000, burst: 100, weighted: true});
  const refunds = [];
  for (let n = 0; n < 10; n++)
    await scheduler.add(({setCost}) => refunds.push(setCost), {cost: 100});
  await sleep(150);
  const begun = Date.now();
  const starts = range(8).map(() =>
    scheduler.add(() => (refunds.shift()(0), Date.now()), {cost: 100}),
  );
  expect((await starts.at(-1)) - begun).toBeGreaterThan(550);
});
