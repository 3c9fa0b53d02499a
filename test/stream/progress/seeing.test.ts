import {Queue, Scheduler, showProgress, Superqueue} from '../../../src';
import {clip, duration} from '../../../src/stream/progress/table';
import {
  advance,
  counter,
  flush,
  never,
  range,
  sleep,
  throwBoom,
  track,
  useFakeTimers,
} from '../../helpers';

useFakeTimers();

const states = queue => queue.snapshot().map(({name, state}) => `${name} ${state}`);

function slowPipeline(size = Infinity, name = 'slow') {
  const queue = Superqueue.from(counter(size)).upipe(n => sleep(100, n), {name, concurrency: 2});
  queue.consume(() => {}, {name: 'save'});
  return queue;
}

describe('snapshot', () => {
  test('shows what is blocked, at work and starved, from any queue', async () => {
    const queue = slowPipeline();
    await advance(450);
    const counts = {running: 0, waiting: 0, buffered: 0, unread: 0, failed: 0};
    expect(JSON.parse(JSON.stringify(queue.snapshot()))).toEqual([
      {...counts, name: 'from', state: 'blocked', received: 24, emitted: 24, buffered: 14},
      {
        ...counts,
        name: 'slow',
        state: 'working',
        received: 10,
        emitted: 8,
        running: 2,
        waiting: 14,
      },
      {...counts, name: 'save', state: 'starved', received: 8, emitted: 8},
    ]);
  });

  test('lists branches one after the other, and a merge after its inputs', async () => {
    const [a, b] = Superqueue.fromArray(range(10)).split(n => [n, n % 2]);
    const other = new Superqueue();
    const tail = Superqueue.merge(a.batch(2).flat(), other);
    b.take(9);
    await flush();
    expect(states(b)).toEqual([
      'queue done',
      'split done',
      'batch done',
      'flat done',
      'take done',
      'queue starved',
      'merge starved',
    ]);
    expect(
      tail
        .snapshot()
        .filter(row => row.unread)
        .map(row => [row.name, row.unread]),
    ).toEqual(
      expect.arrayContaining([
        ['take', 5],
        ['merge', 5],
      ]),
    );
  });

  test('tells paused, failed and done', async () => {
    const scheduler = new Queue({autoStart: false});
    const queue = new Superqueue().pause();
    track(queue.pipe(n => n).consume(throwBoom, {scheduler}));
    queue.push(1);
    expect(states(queue)).toEqual(['queue paused', 'pipe paused', 'consume paused']);
    queue.resume();
    expect(states(queue).slice(0, 2)).toEqual(['queue working', 'pipe working']);
    scheduler.resume();
    await flush();
    expect(states(queue)).toEqual(['queue done', 'pipe done', 'consume failed']);
    expect(queue.snapshot()[2]).toMatchObject({received: 1, emitted: 0, failed: 1});
  });

  test('tells a slow source from a slow loop, and from no reader at all', async () => {
    const stuck = Superqueue.from({[Symbol.asyncIterator]: () => ({next: never})});
    expect(states(stuck)).toEqual(['from blocked']);
    stuck[Symbol.asyncIterator]().next();
    const full = new Superqueue();
    full.push(...range(20));
    await full[Symbol.asyncIterator]().next();
    const paged = Superqueue.fromArray([new Superqueue()]).flat();
    await flush();
    expect(states(stuck)).toEqual(['from working', 'for await starved']);
    expect(states(full)).toEqual(['queue blocked', 'for await working']);
    expect([stuck.snapshot()[0].running, paged.snapshot()[1]]).toMatchObject([
      1,
      {running: 1, state: 'working'},
    ]);
  });
});

describe('showProgress', () => {
  function screen(properties = {}) {
    const writes = [];
    const frame = () => writes.at(-1).split('\x1b[J').pop().trimEnd().split('\n');
    return {writes, frame, write: text => writes.push(text), ...properties};
  }
  const terminal = (columns, rows?) => screen({isTTY: true, columns, rows});
  const {TERM} = process.env;
  beforeEach(() => void (process.env.TERM = 'xterm'));
  afterAll(() => void (process.env.TERM = TERM));

  test('draws a table with the bottleneck, a bar and the time left, over the last', async () => {
    const output = terminal(100);
    showProgress(slowPipeline(), {output, total: 400});
    await advance(5000);
    expect(output.frame()).toEqual([
      'stage  state        in  out  out/s  running  buffered  failed',
      'from   blocked     112  112     19        0        12       0',
      'slow   BOTTLENECK  100   98     20        2         0       0',
      'save   starved      98   98     20        0         0       0',
      '███████░░░░░░░░░░░░░░░░░░░░░░░ 24% 98/400, 15s left',
    ]);
    expect(output.writes[0]).not.toContain('\x1b');
    expect(output.writes[1].startsWith('\x1b[5A\r\x1b[J')).toBe(true);
  });

  test.each([10, 24, 40, 60])('fits %d columns, whatever the names', async columns => {
    const output = terminal(columns);
    showProgress(slowPipeline(Infinity, 'a very long name for a stage that goes on'), {
      output,
      total: 400,
    });
    await advance(1000);
    expect(Math.max(...output.frame().map(line => line.length))).toBeLessThan(columns);
    expect(output.frame()).toHaveLength(5);
    if (columns > 10) expect(output.frame()[2]).toMatch(/^a very .*… +BOTTLENECK/);
  });

  test('fits a short terminal, and keeps the bottleneck in it', async () => {
    const output = terminal(80, 10);
    const queue = range(30).reduce(each => each.pipe(n => n), Superqueue.from(counter()));
    queue.consume(never);
    showProgress(queue, {output});
    await advance(200);
    expect(output.frame().slice(-3)).toEqual([
      expect.stringMatching(/^consume +BOTTLENECK/),
      '… 26 more',
      '0s elapsed',
    ]);
    expect(output.frame().length).toBeLessThan(10);
  });

  test('shows control characters as text, and counts wide ones twice', async () => {
    const output = terminal(100);
    showProgress(slowPipeline(Infinity, 'a\x1b[2J\n\u202e\x9b'), {output});
    await advance(200);
    expect(output.frame()[2]).toContain('a\\x1b[2J\\x0a\\u{202e}\\x9b');
    expect([clip('日本語日本語', 7), clip('e\u0301e\u0301', 2)]).toEqual([
      '日本語…',
      'e\u0301e\u0301',
    ]);
    expect([59_400, 61_000, 3_720_000].map(duration)).toEqual(['59s', '1m 1s', '1h 2m']);
  });

  test('warns of an unread branch, and ends by itself with the pipeline', async () => {
    const output = terminal(80);
    const [read] = Superqueue.from(range(3000)).split(n => [n, n % 2]);
    read.discard();
    const stop = showProgress(read, {output, total: 1500});
    await advance(200);
    expect(output.frame().slice(-2)).toEqual([
      '! 1,500 unread after split',
      `${'█'.repeat(30)} 100% 1,500/1,500, 0s elapsed`,
    ]);
    stop();
    expect([output.writes.length, jest.getTimerCount()]).toEqual([1, 0]);
  });

  test('writes an occasional plain line to a file, and one when stopped', async () => {
    const output = screen();
    const stop = showProgress(slowPipeline(), {output});
    await advance(11_000);
    stop();
    stop();
    expect(output.writes).toHaveLength(3);
    expect(output.writes[2]).toBe(
      '11s elapsed | from 232 (blocked, 19/s) > slow 220 (BOTTLENECK, 21/s) > save 220 (starved, 21/s)\n',
    );
  });

  test('shows a scheduler, why it is held and what is stuck', async () => {
    const output = terminal(100);
    const scheduler = new Scheduler({concurrency: 2});
    showProgress(scheduler, {output});
    await advance(200);
    expect(output.frame()[1]).toMatch(/^idle/);
    scheduler.add(never, {id: 'stuck'});
    range(100).forEach(() => scheduler.add(() => sleep(200)));
    await advance(6000);
    expect(output.frame()).toEqual([
      'scheduler            waiting  running  done  tasks/s  failed  retries',
      'held by concurrency       70        2    29      5.0       0        0',
      '! stuck has run for 6s',
      '6s elapsed',
    ]);
  });

  test('gives up quietly on an output that throws', async () => {
    showProgress(new Scheduler(), {output: {isTTY: true, write: throwBoom}});
    await advance(200);
    expect(jest.getTimerCount()).toBe(0);
  });
});
