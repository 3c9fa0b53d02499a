// Random programs for a scheduler. Each runs on the real one and on the model, and everything that
// can be observed must agree. The limits are also checked directly, without the model.

import assert from 'node:assert/strict';
import fc from 'fast-check';
import {adaptive, Scheduler} from '../../src';
import {Model} from './model';
import {amounts, weight} from './model-limits';
import {defined, int, pick, seldom} from './arbitraries';
import {inFakeTime} from './world';

const id = pick('a', 'b', 'c');
const key = pick('x', 'y', 'z');
const rateLimit = fc.array(
  fc
    .record({
      limit: int(1, 4),
      interval: int(1, 8),
      kind: pick({}, {}, {weighted: true}, {unit: 'a'}, {unit: 'b'}),
      burst: seldom(int(1, 2)),
    })
    .map(({kind, ...limit}) => ({...limit, ...kind})),
  {maxLength: 2},
);
const byUnit = fc.record({a: int(0, 3), b: int(0, 3)});
const taskOptions = fc.record({
  priority: seldom(int(-1, 1), 1),
  id: seldom(id),
  dedupe: fc.boolean(),
  key: seldom(key, 1),
  cost: seldom(fc.oneof(int(0, 3), int(0, 3), byUnit, fc.record({a: int(0, 3)}))),
  signal: seldom(int(0, 1), 3),
  timeout: seldom(int(1, 5)),
  maxWait: seldom(int(1, 6), 4),
  retries: seldom(int(1, 2), 1),
  retryDelay: seldom(int(1, 4), 1),
  retryIf: seldom(fc.constant(true)),
});

const operation = inner =>
  fc.oneof(
    {
      weight: 12,
      arbitrary: fc.record({
        kind: pick('add', 'add', 'enqueue'),
        options: fc.oneof(taskOptions, fc.record({priority: int(-1, 1)})),
        // What each attempt does; `later` waits for a `settle` operation, which may never come.
        script: fc.array(pick('return', 'resolve', 'throw', 'reject', 'later', 'later'), {
          minLength: 1,
          maxLength: 2,
        }),
        // For `setCost`: the first inside the function, the second as it is settled.
        actual: seldom(
          fc.array(fc.record({a: int(0, 5), b: int(0, 5)}), {minLength: 1, maxLength: 2}),
        ),
        inside: inner ? seldom(inner, 3) : fc.constant(undefined),
      }),
    },
    {
      weight: 4,
      arbitrary: fc.record({kind: pick('settle'), which: fc.nat(5), succeed: fc.boolean()}),
    },
    {weight: 2, arbitrary: fc.record({kind: pick('pause', 'resume', 'resume', 'clear')})},
    {
      weight: 3,
      arbitrary: fc.record({
        kind: pick('cancel', 'setPriority', 'concurrency', 'abort', 'pauseFor'),
        id,
        key: seldom(key, 1),
        n: int(1, 4),
      }),
    },
    fc.record({kind: pick('swapClock')}),
    fc.record({kind: pick('rateLimit', 'rateLimit', 'close'), rateLimit, abort: fc.boolean()}),
  );

const program = fc.record({
  options: fc.record({
    concurrency: pick(1, 1, 2, 3, Infinity),
    maxSize: pick(0, 1, 3, Infinity, Infinity, Infinity),
    keyConcurrency: pick(1, 1, 2),
    holdSlot: fc.boolean(),
    autoStart: pick(true, true, true, false),
    rateLimit: seldom(rateLimit),
    keyRateLimit: seldom(fc.record({x: rateLimit, y: rateLimit}), 1),
  }),
  // Without listeners for the usual events the engine takes its quickest path.
  listen: fc.boolean(),
  reactions: fc.array(
    fc.record({
      event: pick('add', 'active', 'retry', 'completed', 'error', 'aborted', 'empty', 'idle'),
      nth: int(1, 4),
      operation: operation(),
    }),
    {maxLength: 3},
  ),
  steps: fc.array(fc.tuple(operation(operation()), pick(undefined, undefined, 0, 0, 1, 3)), {
    maxLength: 30,
    size: 'max',
  }),
});

function execute(Kind, {options, listen, reactions, steps}, pace?) {
  return inFakeTime(async world => {
    const {flush} = world;
    const {keyRateLimit} = options;
    const queue = new Kind({
      ...options,
      pace,
      keyRateLimit: keyRateLimit && (key => keyRateLimit[key]),
    });
    const log = [];
    const outcomes = [];
    const violations = [];
    const controllers = [new AbortController(), new AbortController()];
    const unsettled = [];
    const calls = [];
    const limits = {rateLimit: options.rateLimit, since: 0, concurrency: options.concurrency};
    const note = (...words) =>
      log.push(`${Date.now()}: ${words.join(' ')} (${queue.size}, ${queue.active})`);
    let winding = false;

    function checkLimits(call) {
      calls.push(call);
      // A listener may lower a limit between the start of an attempt and the call of its function.
      if (limits.changedBy === 'listener') return;
      if (queue.active > limits.concurrency) violations.push('concurrency');
      const sameKey = calls.filter(each => each.open && call.key && each.key === call.key);
      if (options.holdSlot && sameKey.length > options.keyConcurrency) violations.push('key');
      const ofKey = calls.filter(each => each.key === call.key);
      for (const [counted, list] of [
        [calls.slice(limits.since), limits.rateLimit],
        [ofKey, keyRateLimit?.[call.key]],
      ]) {
        for (const limit of list ?? []) {
          const recent = counted.filter(each => each.at > call.at - limit.interval);
          if (recent.reduce((sum, each) => sum + weight(limit, each), 0) > limit.limit)
            violations.push('rate');
        }
      }
    }

    function add({kind, options: given, script, inside, actual = []}) {
      const n = outcomes.push(undefined) - 1;
      const {key, cost = 1} = given;
      const fn = ({attempt, setCost}) => {
        const action = winding ? 'return' : script[(attempt - 1) % script.length];
        const call = {at: Date.now(), key, count: 1, ...amounts(cost), open: true};
        const correct = to => {
          if (to === undefined) return;
          const corrected = typeof cost === 'number' ? to.a : to;
          try {
            setCost(corrected);
            for (const [unit, n] of Object.entries(amounts(corrected)))
              call[unit] = Math.min(call[unit], n);
          } catch (error) {
            note('setCost', error.name);
          }
        };
        note('run', n, attempt);
        checkLimits(call);
        correct(actual[0]);
        // A key may have been forgotten by the time that an abandoned attempt reports.
        if (!keyRateLimit) call.correct = () => correct(actual[1]);
        if (inside && attempt === 1) perform(inside);
        if (action === 'later')
          return new Promise((resolve, reject) => unsettled.push({n, call, resolve, reject}));
        call.open = false;
        if (action === 'throw') throw new Error();
        return action === 'return'
          ? n
          : action === 'resolve'
            ? Promise.resolve(n)
            : Promise.reject(new Error());
      };
      const result = queue[kind](
        fn,
        defined({
          ...given,
          dedupe: given.id && given.dedupe,
          signal: controllers[given.signal]?.signal,
          retryIf: given.retryIf && (() => true),
        }),
      );
      const record = prefix => value =>
        (outcomes[n] = `${Date.now()}: ${prefix} ${value.name ?? value}`);
      if (kind === 'add') result.then(record('ok'), record('failed'));
      else
        result.then(({result}) => result.then(record('ok'), record('failed')), record('refused'));
    }

    function perform(op) {
      const {kind, id, n} = op;
      if (kind === 'add' || kind === 'enqueue') add(op);
      else if (kind === 'cancel') note(kind, queue.cancel(id));
      else if (kind === 'swapClock') {
        // The host loses its timeouts. Whoever next waits for the scheduler must get it going.
        world.swapClock();
        queue.onIdle?.();
        queue.pauseFor(0); // Time on a clock that is never read cannot be known.
      } else if (kind === 'pauseFor') queue.pauseFor(n, op.key);
      else if (kind === 'close') queue.close({abort: op.abort});
      else if (kind === 'concurrency') queue.concurrency = limits.concurrency = n;
      else if (kind === 'rateLimit') {
        Object.assign(limits, {rateLimit: op.rateLimit, since: calls.length});
        queue.rateLimit = op.rateLimit;
      } else if (kind === 'abort') {
        const [controller] = controllers.slice(n % 2);
        if (controller.signal.aborted) return;
        controller.abort();
        queue.aborted?.(controller.signal);
        controllers[n % 2] = n > 2 ? controller : new AbortController();
      } else if (kind === 'settle') {
        const [task] = unsettled.splice(op.which % (unsettled.length || 1), 1);
        if (task) task.call.open = false;
        task?.call.correct?.();
        if (op.succeed) task?.resolve(task.n);
        else task?.reject(new Error());
      } else if (kind === 'setPriority') {
        try {
          queue.setPriority(id, n - 2);
        } catch (error) {
          note(error.name);
        }
      } else queue[kind]();
    }

    const events = [
      'retry',
      'error',
      'aborted',
      'idle',
      ...(listen ? ['add', 'active', 'completed', 'empty'] : []),
    ];
    for (const event of events) {
      let count = 0;
      queue.on(event, (...args) => {
        note(event, args.at(-1)?.id, args.length > 1 ? args[0]?.name : '');
        count++;
        for (const {operation} of reactions.filter(
          each => !winding && each.event === event && each.nth === count,
        )) {
          if (['concurrency', 'rateLimit'].includes(operation.kind)) limits.changedBy = 'listener';
          perform(operation);
        }
      });
    }

    async function pass(ms) {
      await flush();
      for (let i = 0; i < ms; i++) {
        world.clock.tick(1);
        queue.tick?.();
        await flush();
      }
      note('rest', queue.isIdle, queue.isPaused, JSON.stringify(queue.stats));
    }

    for (const [op, ms] of steps) {
      perform(op);
      if (ms !== undefined) await pass(ms);
    }
    await flush();
    winding = true;
    for (let round = 0; round < 100 && (!queue.isIdle || unsettled.length > 0); round++) {
      while (unsettled.length > 0) perform({kind: 'settle', which: 0, succeed: true});
      queue.resume();
      if (pace) world.clock.next();
      await pass(4);
    }
    assert.deepEqual(violations, []);
    assert.ok(queue.isIdle && outcomes.every(Boolean), 'every task has an outcome');
    assert.equal(world.clock.countTimers(), 0);
    return {log, outcomes};
  });
}

export const schedulerFollowsModel = fc.asyncProperty(program, async each => {
  const [real, model] = [await execute(Scheduler, each), await execute(Model, each)];
  assert.equal(real.log.join('\n'), model.log.join('\n'));
  assert.equal(real.outcomes.join('\n'), model.outcomes.join('\n'));
});

/** No model says when a pace starts a task, but the limits must hold and every task must end. */
export const paceKeepsTheLimits = fc.asyncProperty(
  program,
  fc.boolean(),
  fc.array(pick(true, true, false, 3, 2000), {minLength: 1, maxLength: 3}),
  async (each, perKey, answers) => {
    let asked = 0;
    await execute(
      Scheduler,
      each,
      adaptive({perKey, pushback: () => answers[asked++ % answers.length]}),
    );
  },
);
