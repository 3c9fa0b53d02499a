// What Jest hides: unhandled rejections, exit codes, what keeps a process alive, and the collector.

import {node} from './run';

const PRELUDE = `
  import {map, Queue, Scheduler, showProgress, Superqueue} from 'superqueue';
  import PQueue from 'superqueue/p-queue';
  const fail = () => { throw new Error('boom'); };
  const never = () => new Promise(() => {});
  const sleep = ms => new Promise(resolve => setTimeout(resolve, ms));
  const same = n => n;
  const one = () => Superqueue.from([1]);
`;
const run = code => node(['--expose-gc', '--input-type=module', '-e', PRELUDE + code]);

test.concurrent.each([
  ['a failing task', 1, `new Queue().add(fail)`],
  ['a failing task with an error listener', 0, `new Queue().on('error', same).add(fail)`],
  ['addAll with an error listener', 0, `new Queue().on('error', same).addAll([fail, fail])`],
  ['a refused task', 1, `new Queue({maxSize: 0, autoStart: false}).add(same)`],
  ['a refused enqueue', 1, `const q = new Queue(); q.close(); q.enqueue(same)`],
  [
    'cleared, cancelled and closed tasks',
    0,
    `const q = new Queue({maxSize: 1}); q.add(never, {id: 'x'}); q.add(same); q.cancel('x'); q.add(same); q.clear(); q.add(same); q.enqueue(same); q.close({abort: true})`,
  ],
  [
    'a timed-out task that rejects later',
    0,
    `new Queue().add(() => sleep(20).then(fail), {timeout: 1}).catch(same)`,
  ],
  ['an aborted map', 0, `map([1], same, {signal: AbortSignal.abort()})`],
  [
    'a failing stage that nothing reads',
    1,
    `one().upipe(fail).pipe(same).clone(3).map(q => q.batch(2))`,
  ],
  [
    'a failing stage with one branch read',
    0,
    `const [a, b] = one().split(fail); b.pipe(same); a.collect().catch(same)`,
  ],
  [
    'a failing stage whose only reader leaves',
    1,
    `const [a] = one().pipe(fail).clone(); const it = a[Symbol.asyncIterator](); await sleep(5); it.return()`,
  ],
  [
    'a failure whose reader comes in the same tick',
    0,
    `const q = new Superqueue(); q.fail(new Error()); await null; q.collect().catch(same)`,
  ],
  [
    'a failure that is polled for',
    0,
    `const q = new Superqueue(); q.fail(new Error()); q.shiftUnsafe().catch(same)`,
  ],
  [
    'a source and a callback that both fail',
    1,
    `Superqueue.from((async function* () { yield 1; fail(); })()).consume(async () => fail())`,
  ],
  ['a cancelled pipeline', 0, `const q = new Superqueue(); q.clone()[0].collect(); q.cancel()`],
  ['a failing PQueue task, as in p-queue', 1, `new PQueue().on('error', same).add(fail)`],
])('%s: %d unhandled rejections', async (_, count, code) => {
  const counting = `let n = 0; process.on('unhandledRejection', () => n++).on('exit', () => console.log(n));`;
  expect(await run(counting + code)).toEqual({code: 0, stdout: `${count}\n`, stderr: ''});
});

test.concurrent.each([
  ['a failure that nobody hears of', `new Queue().add(fail)`],
  ['a listener that throws', `new Queue().on('idle', fail).add(same)`],
])('%s ends the process with its error', async (_, code) => {
  expect(await run(code)).toMatchObject({code: 1, stderr: expect.stringContaining('Error: boom')});
});

const HOUR = 3_600_000;
test.concurrent.each([
  [
    'exits when idle, whatever was set',
    `await new Scheduler({timeout: ${HOUR}, maxWait: ${HOUR}, rateLimit: {limit: 1, interval: ${HOUR}}}).add(same)`,
  ],
  ['exits in a pauseFor', `new Scheduler().pauseFor(${HOUR})`],
  ['exits after a batch with deadlines', `await one().batch(9, {idleMs: ${HOUR}}).collect()`],
  ['exits with a display running', `showProgress(new Scheduler())`],
  [
    'exits with an idle PQueue in its window',
    `await new PQueue({interval: ${HOUR}, intervalCap: 1, timeout: ${HOUR}}).add(same)`,
  ],
  ['stays alive for a timeout', `await new Queue().add(never, {timeout: 50}).catch(same)`],
  [
    'stays alive for a retry',
    `await new Queue().add(({attempt}) => attempt > 1 || fail(), {retries: 1, retryDelay: 50})`,
  ],
  [
    'stays alive for the rate limit',
    `await new Scheduler({rateLimit: {limit: 1, interval: 50}}).addAll([same, same])`,
  ],
  [
    'warns of nothing for long delays and shared signals',
    `const c = new AbortController(); for (let i = 0; i < 10000; i++) new Queue().add(never, {signal: c.signal, timeout: 2 ** 31}); await sleep(5); c.abort()`,
  ],
  [
    'lets a timer stop endless tasks',
    `const q = new Queue(); const again = () => void q.add(again); again(); await sleep(50); q.pause().clear()`,
  ],
  [
    'lets a timer stop an endless pipeline',
    `const q = new Superqueue(); q.push(1); setTimeout(() => q.cancel(), 50); try { for await (const n of q) q.push(n) } catch {}`,
  ],
])('%s', async (_, code) => {
  expect(await run(`${code}; console.log('end')`)).toEqual({code: 0, stdout: 'end\n', stderr: ''});
});

test.concurrent(
  'async context holds when its first use comes after tasks were queued',
  async () => {
    const {stdout} = await run(`
    const storage = new (await import('node:async_hooks')).AsyncLocalStorage();
    const queue = new Queue();
    const look = () => storage.getStore() ?? 'none';
    const tasks = [queue.add(look), queue.add(look), storage.run('a', () => queue.add(look)), queue.add(look)];
    console.log((await Promise.all(tasks)).join());
  `);
    expect(stdout).toBe('none,none,a,none\n');
  },
);

test.concurrent(
  'keys that are used once leave no memory behind, with no further task',
  async () => {
    const {stdout} = await run(`
    const {adaptive, each} = await import('superqueue');
    const scheduler = new Scheduler({concurrency: 8, keyRateLimit: {limit: 1, interval: 1500}, pace: adaptive({perKey: true})});
    const heap = async () => (gc(), await sleep(20), gc(), process.memoryUsage().heapUsed / 1e6);
    const before = await heap();
    await each(Array(100_000).keys(), same, {scheduler, key: same});
    const during = await heap();
    await sleep(1600);
    await heap();
    console.log(during - before > 5, (await heap()) - before < 3, scheduler.isIdle);
  `);
    expect(stdout).toBe('true true true\n');
  },
);

test.concurrent('an idle scheduler, adapter or pipeline refers to no finished work', async () => {
  const {stdout} = await run(`
    const refs = [];
    const make = () => { const value = {}; refs.push(new WeakRef(value)); return value; };
    const task = () => (value => () => value)(make());
    const {signal} = new AbortController();
    const held = [new Queue(), new Queue({timeout: 1000, rateLimit: {limit: 9, interval: 1}}), new PQueue({concurrency: 1}), new Superqueue({signal})];
    held[3].upipe(make, {scheduler: held[0]}).opipe(make).batch(1).flat().consume(same);
    await (async () => {
      held[3].push(make(), make());
      for (const queue of held.slice(0, 3)) {
        await queue.addAll([task(), task()]);
        await queue.addAll([task(), task()], {id: 'id', key: 'key', signal});
      }
    })();
    await sleep(20);
    gc();
    console.log(refs.length, refs.filter(ref => ref.deref()).length, held.length);
  `);
  expect(stdout).toBe('18 0 4\n');
});
