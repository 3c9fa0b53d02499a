// One pace, driven by hand, so that each test decides when every attempt starts and how it ends.

import {AdaptivePace} from '../../../src/scheduler/pace/pace';
import {range} from '../../helpers';

let [pace, time, concurrency, pauses, heard] = [undefined, 0, 100, [], []];

function begin(giveUpMs?) {
  [time, concurrency, pauses, heard] = [0, 100, [], []];
  const host = {pauseFor: ms => pauses.push(ms), concurrency: () => concurrency};
  const troubleOf = error => (error.kind ? error : undefined);
  pace = new AdaptivePace(host, {troubleOf, giveUpMs, hear: error => heard.push(error)});
}
beforeEach(() => begin());

const newTask = (timeout?) => ({attempt: 0, policy: {retries: 8, timeout}});

function start(task = newTask()) {
  const permit = pace.charge(1, time, task);
  task.attempt++;
  const end = (ending, error?) => permit.ended(ending, error, time);
  return {
    task,
    start: permit.start,
    succeed: () => end('succeeded'),
    fail: (kind?, pauseMs = 0) => end('failed', {kind, pauseMs}),
    timeOut: () => end('timedOut'),
    abort: () => end('aborted'),
  };
}

const starts = (count, timeout?) => range(count).map(() => start(newTask(timeout)));
const opensAt = () => pace.blockedUntil(1, time);
const state = () => pace.describe(time);
/** Only a wall makes a retry stand back. */
const isHolding = () => pace.yields({attempt: 1e9}, time) !== undefined;

/** Starts when it may, and lets `ms` pass. */
function call(ms, task?) {
  time = opensAt() ?? time;
  const attempt = start(task);
  time += ms;
  return attempt;
}
const succeed = (count, ms = 100) => range(count).forEach(() => call(ms).succeed());
function failInTurn(count, kind, pauseMs = 0, task?) {
  return range(count).map(() => {
    const attempt = call(10, task);
    attempt.fail(kind, pauseMs);
    time += pauseMs;
    return attempt.task;
  });
}

/** Ten calls a second for ten seconds, and then a wall of 429s. */
function meetRate() {
  succeed(100);
  failInTurn(2, 'limit');
}

/** A task that has failed, after which others have got through. */
function suspect() {
  const [task] = failInTurn(1, 'busy');
  succeed(5);
  return task;
}

describe('at the start', () => {
  test('four go, and twice as many when none has been refused in time', () => {
    starts(3);
    expect([opensAt(), state().concurrency]).toEqual([undefined, 4]);
    start();
    expect(opensAt()).toBe(200);
    time = 200;
    start();
    expect([opensAt(), state().concurrency]).toEqual([undefined, 8]);
  });

  test.each([
    ['succeed while all slots are in use', 4, 'succeed', 100, 8],
    ['succeed while one is free', 3, 'succeed', 100, 4],
    ['fail for reasons of their own', 4, 'fail', 100, 4],
    ['succeed at the scheduler’s own limit', 4, 'succeed', 4, 4],
  ])('calls that %s', (_, count, ending, most, slots) => {
    concurrency = most;
    const calls = starts(count);
    time = 1000;
    calls.forEach(each => each[ending]());
    concurrency = 100;
    succeed(3, 1000);
    expect(state().concurrency).toBe(slots);
  });

  test.each([
    ['limit', 50],
    ['busy', 50],
    ['down', 200],
  ])(
    'a failure of kind %s that takes 20 ms makes a call count as accepted after %d',
    (kind, ms) => {
      call(20).fail(kind);
      starts(4);
      expect(opensAt()).toBe(20 + ms);
    },
  );

  test('only the errors of failures are heard', () => {
    const [a, b, c, d] = starts(4);
    void [a.succeed(), b.timeOut(), c.abort(), d.fail('busy')];
    expect(heard).toEqual([{kind: 'busy', pauseMs: 0}]);
  });

  test('there is nothing to remember until a minute after trouble', () => {
    succeed(1);
    expect(pace.forgottenAt()).toBe(-Infinity);
    call(10).fail('busy');
    expect(pace.forgottenAt()).toBe(60_110);
  });
});

describe('a wall', () => {
  test.each([
    ['limit', 2],
    ['busy', 5],
    ['down', 5],
  ])('of kind %s is met after %d failures in a row', (kind, count) => {
    succeed(5);
    failInTurn(count - 1, kind);
    expect(isHolding()).toBe(false);
    failInTurn(1, kind);
    expect([isHolding(), state().concurrency]).toEqual([true, 1]);
  });

  test('is met at once by a pause, which is the least delay of the retry too', () => {
    expect([call(10).fail('busy', 5000), pauses, opensAt()]).toEqual([5000, [5000], 5010]);
  });

  test.each([
    ['succeeds', probe => probe.succeed(), true],
    ['fails for a reason of its own', probe => probe.fail(), true],
    ['has run for longer than a refusal takes', () => call(0), true],
    ['is aborted', probe => probe.abort(), false],
    ['is refused', probe => probe.fail('limit'), false],
  ])('after a probe that %s', (_, end, isOver) => {
    meetRate();
    end(call(10));
    expect([isHolding(), 'outageMs' in state(), state().perSecond === null]).toEqual([
      !isOver,
      !isOver,
      !isOver,
    ]);
  });

  test('is not ended by a call that started before it, which earns no slot either', () => {
    const [early, ...others] = starts(4);
    time = 1000;
    others.forEach(each => each.fail('down', 10));
    early.succeed();
    expect([isHolding(), state().outageMs]).toEqual([true, 1000]);
    call(0).fail();
    expect(state().concurrency).toBe(4);
  });

  test('of an outage is not ended by a probe that may be hanging', () => {
    succeed(5);
    failInTurn(5, 'down');
    const {at} = call(0).start;
    expect(opensAt()).toBe(at + 3000);
    call(0);
    expect(state().outageMs).toBeGreaterThan(3000);
  });

  test('is not met again by the refusals of calls from before the cut', () => {
    succeed(20);
    const early = starts(3);
    time += 10;
    failInTurn(2, 'limit');
    const probe = call(0);
    call(0).abort();
    expect(isHolding()).toBe(false);
    for (const each of [probe, ...early]) expect(each.fail('limit', 7)).toBe(7);
    expect(isHolding()).toBe(false);
  });
});

describe('a rate', () => {
  function findRate() {
    meetRate();
    call(0).succeed();
    return 1000 / state().perSecond;
  }

  test('spaces the starts from the probe on', () => {
    const gap = findRate();
    expect(gap).toBeCloseTo(104, 0);
    expect(opensAt()).toBeCloseTo(time + gap);
  });

  test.each([
    [3, 0],
    [30, 26],
  ])('after a start that is %d ms late, puts off the next by %d', (lateMs, putOff) => {
    findRate();
    const due = opensAt();
    time = due + lateMs;
    start();
    expect(opensAt() - 1000 / state().perSecond).toBeCloseTo(due + putOff);
  });

  test.each([
    [0, true],
    [45, true],
    [60, false],
  ])('grows by a start that is %d ms late: %p', (lateMs, grows) => {
    const gap = findRate();
    time = opensAt() + lateMs;
    start();
    expect(1000 / state().perSecond < gap).toBe(grows);
  });

  test('does not grow by probes', () => {
    findRate();
    const {perSecond} = (call(10).fail('down', 1), state());
    failInTurn(5, 'down');
    expect(state().perSecond).toBe(perSecond);
  });

  test('is measured without the time in which there was no work', () => {
    succeed(50);
    time += 3_600_000;
    succeed(50);
    failInTurn(2, 'limit');
    call(0).succeed();
    expect(state().perSecond).toBeCloseTo(9.6, 1);
  });

  test('is measured with the time in which tasks waited for it, or a call was running', () => {
    findRate();
    succeed(20, 1);
    const last = call(3000);
    succeed(1, 1);
    last.succeed();
    succeed(20, 1);
    failInTurn(3, 'limit');
    call(0).succeed();
    expect(state().perSecond).toBeCloseTo(6, 0);
  });

  test('explains the refusals before its cut, so those tasks are evidence again', () => {
    succeed(100);
    const [task] = failInTurn(2, 'limit');
    call(0).succeed();
    expect(call(0, task).start.isFresh).toBe(true);
  });

  test('makes a pace slower than any without one, and quicker than one in an outage', () => {
    const speeds = [
      () => (succeed(1), failInTurn(20, 'down')),
      () => (succeed(1), failInTurn(5, 'down')),
      findRate,
      () => (succeed(100, 10), failInTurn(2, 'limit'), call(0).succeed()),
      () => {},
      () => (starts(4), call(0)),
    ].map(prepare => (begin(), prepare(), pace.speed(time)));
    expect(speeds.slice(1).map((speed, i) => speed > speeds[i])).toEqual(range(5).fill(true));
  });
});

describe('an outage', () => {
  test.each(['down', 'busy', 'limit'])('of kind %s changes nothing, and excuses no task', kind => {
    succeed(600);
    const [task] = failInTurn(30, kind);
    call(0).succeed();
    expect([state(), call(0, task).start.isFresh]).toEqual([
      {concurrency: 4, perSecond: null},
      false,
    ]);
  });

  test.each([
    ['busy', 'busy', true],
    ['limit', 'busy', false],
  ])(
    'of kind %s that is soon followed by one of kind %s was a window: %p',
    (one, other, isWindow) => {
      succeed(600);
      failInTurn(30, one);
      succeed(20);
      failInTurn(30, 'down');
      succeed(20);
      const [task] = failInTurn(30, other);
      call(0).succeed();
      expect([state().perSecond !== null, call(0, task).start.isFresh]).toEqual([isWindow, false]);
    },
  );

  test('is timed from its own first failure, not from one that a success has followed', () => {
    succeed(600);
    range(2).forEach(() => call(0)); // These go on running.
    failInTurn(1, 'down');
    succeed(1, 1000);
    const from = time;
    failInTurn(8, 'down');
    expect(state().outageMs).toBe(Math.round(time - from));
  });

  test('is over for good when a probe has lasted', () => {
    failInTurn(5, 'busy');
    range(2).forEach(() => call(0));
    const from = (time += 5000);
    failInTurn(2, 'limit');
    expect(state().outageMs).toBe(Math.round(time - from));
  });

  test('needs a wall', () => {
    failInTurn(3, 'down');
    expect(state().outageMs).toBe(undefined);
  });

  test('is not made of refusals that a later call has overtaken', () => {
    const calls = range(3).map(() => call(10));
    succeed(1);
    calls.forEach(each => each.fail('limit'));
    expect([isHolding(), state().outageMs]).toEqual([true, undefined]);
  });

  test('needs more than one task', () => {
    failInTurn(3, 'limit', 100, newTask());
    expect([isHolding(), state().outageMs]).toEqual([true, undefined]);
  });

  test.each([
    [0, 30_000],
    [1, 300_000],
  ])('after %d successes holds tasks back for %d ms', (count, holdMs) => {
    succeed(count, 0);
    failInTurn(5, 'down');
    while (isHolding()) call(0).fail('down');
    expect([time, state().outageMs, opensAt()]).toEqual([holdMs, holdMs, undefined]);
    expect(call(0).fail('down')).toBe(0);
  });

  test('that is given up on allows no retry, until a call succeeds', () => {
    begin(1000);
    expect(call(0).fail('down')).toBe(0);
    failInTurn(4, 'down');
    expect(call(0).fail('down')).toBe(0);
    time = 1000;
    expect(call(0).fail('down')).toBe(Infinity);
    succeed(1);
    expect(call(0).fail('down')).toBe(0);
  });

  test('is forgotten when nothing has been tried for a minute after a pause, and then begins anew', () => {
    failInTurn(4, 'down');
    call(0).fail('down', 100_000);
    time = 160_000;
    expect([state().outageMs, isHolding()]).toEqual([160_000, false]);
    time = 161_000;
    expect([state().outageMs, isHolding()]).toEqual([undefined, true]);
    failInTurn(2, 'down');
    expect(state().outageMs).toBeLessThan(4000);
  });

  test('does not count failures from before calls that are still to be heard of got through', () => {
    failInTurn(2, 'down');
    starts(3).forEach(each => each.abort());
    time = 5000;
    failInTurn(8, 'down');
    expect(state().outageMs).toBe(time - 5000);
  });
});

describe('a task that fails while others get through', () => {
  test('waits out its pause alone', () => {
    const task = suspect();
    expect([call(10, task).fail('limit', 5000), pauses, isHolding()]).toEqual([5000, [], false]);
  });

  test.each([
    [500, [500]],
    [700, []],
  ])('pauses everyone for %d ms if few would have started meanwhile', (pauseMs, expected) => {
    meetRate();
    succeed(1);
    const [task] = failInTurn(1, 'busy');
    succeed(1);
    call(10, task).fail('limit', pauseMs);
    expect(pauses).toEqual(expected);
  });

  test('begins no outage', () => {
    failInTurn(1, 'down', 0, suspect());
    const from = time;
    failInTurn(6, 'down');
    expect(state().outageMs).toBe(Math.round(time - from));
  });

  test.each([
    [0, 12],
    [100, 3],
  ])(
    'with pauses of %d ms makes an untried task go after %d failures, and that changes nothing',
    (pauseMs, count) => {
      const task = suspect();
      failInTurn(count - 1, 'busy', pauseMs, task);
      expect(isHolding()).toBe(false);
      failInTurn(1, 'busy', pauseMs, task);
      expect(isHolding()).toBe(true);
      succeed(1);
      expect(state()).toEqual({concurrency: 4, perSecond: null});
    },
  );

  test('keeps no wall up when no other task is left', () => {
    failInTurn(13, 'busy', 0, suspect());
    expect(isHolding()).toBe(false);
  });

  test('keeps a wall up if retries usually get through', () => {
    for (const other of range(8).map(suspect)) call(100, other).succeed();
    const tasks = [suspect(), suspect()];
    for (const task of [...tasks, ...tasks]) failInTurn(1, 'limit', 0, task);
    expect(isHolding()).toBe(true);
  });

  test('keeps a wall up if an untried task has failed too', () => {
    const task = suspect();
    failInTurn(1, 'limit', 100);
    failInTurn(1, 'limit', 0, task);
    expect(isHolding()).toBe(true);
  });

  test('uses up the trust in retries, which probes of an outage do not', () => {
    call(100, suspect()).succeed();
    const trust = pace.meter.trustInRetries;
    const [task] = failInTurn(5, 'down');
    failInTurn(1, 'down', 0, task);
    succeed(1);
    expect(pace.meter.trustInRetries).toBe(trust);
    failInTurn(1, 'down', 0, task);
    expect(pace.meter.trustInRetries).toBeLessThan(trust);
  });
});

describe('noise', () => {
  /** One in four fails, with a pause if one is given. Returns how many walls that has raised. */
  function noisy(count, kind, pauseMs = 0) {
    let walls = 0;
    for (const n of range(count)) {
      if (n % 4 < 3) succeed(1);
      else failInTurn(1, kind, pauseMs);
      if (n % 4 === 3 && isHolding()) walls++;
    }
    return walls;
  }

  test.each([
    ['limit', 0],
    ['limit', 20],
    ['busy', 20],
  ])('of kind %s with pauses of %d ms is learnt, and then raises few walls', (kind, pauseMs) => {
    expect(noisy(600, kind, pauseMs)).toBeGreaterThan(0);
    expect(noisy(300, kind, pauseMs)).toBeLessThan(3);
  });

  test('hides no outage, which eight failures in a row prove whatever their kinds', () => {
    succeed(1);
    range(7).forEach(n => failInTurn(1, ['busy', 'down'][n % 2]));
    expect(isHolding()).toBe(false);
    failInTurn(1, 'down');
    expect(isHolding()).toBe(true);
  });

  test('is unlearnt by successes at a safe level, and only by those', () => {
    const needed = () => range(9, 1).find(() => (failInTurn(1, 'busy'), isHolding()));
    failInTurn(1, 'busy');
    succeed(300, 1000);
    expect(needed()).toBe(5);
    succeed(300, 2000);
    expect(needed()).toBe(2);
  });
});

describe('timeouts', () => {
  test('of all the calls halve the slots, once a probe has lasted', () => {
    succeed(1, 1000);
    const calls = [...starts(4), ...range(12).map(() => call(0))];
    time = 30_000;
    calls.forEach(each => each.timeOut());
    expect(isHolding()).toBe(true);
    range(2).forEach(() => call(0));
    expect([isHolding(), state().concurrency]).toEqual([false, 3]);
    expect(opensAt()).toBe(undefined);
    start();
    expect(opensAt()).toBe(Infinity);
  });

  test('are one outage, though a probe that hangs has opened the way meanwhile', () => {
    succeed(1, 1000);
    const calls = [...starts(4), ...range(12).map(() => call(0))];
    time = 31_000;
    calls.forEach(each => each.timeOut());
    const probes = range(3).map(() => call(0));
    time += 30_000;
    probes.forEach(each => each.timeOut());
    expect(state().outageMs).toBe(Math.round(time - 1000));
  });

  test('of calls that later ones have overtaken raise no wall', () => {
    const calls = range(9).map(() => call(0));
    succeed(1);
    expect([calls.map(each => each.timeOut()), isHolding()]).toEqual([range(9).fill(0), false]);
  });

  test('may come before anything has succeeded', () => {
    const [hanging, ...others] = starts(4);
    others.forEach(each => each.fail());
    time = 30_000;
    expect([hanging.timeOut(), state().concurrency]).toEqual([0, 4]);
  });

  test('of tasks that have failed while others got through raise no wall', () => {
    const tasks = range(13).map(suspect);
    for (const task of tasks) call(1000, task).timeOut();
    expect(isHolding()).toBe(false);
  });

  test('of hanging calls add slots, which their successes would have done', () => {
    const calls = starts(4);
    calls.pop().fail('busy', 10);
    calls.pop().succeed();
    time = 100;
    call(100).succeed();
    expect(state().concurrency).toBe(3);
    time = 30_000;
    calls.forEach(each => each.timeOut());
    expect(state().concurrency).toBeGreaterThan(10);
  });

  test.each([
    ['a server that queues', 0, 2],
    ['a long body', 100, 5],
  ])('are kept away from %s', (_, answerMs, slots) => {
    time = 50_000;
    succeed(1);
    const calls = starts(4, 10_000);
    if (answerMs) for (const {start} of calls) start.answeredAt = time + answerMs;
    time += 9000;
    calls[3].succeed();
    expect(state().concurrency).toBe(slots);
  });
});
