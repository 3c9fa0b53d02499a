// Random graphs of every operator. While a graph is built, each queue is given the values it must
// carry if nothing goes wrong, and whether their order is promised.

import assert from 'node:assert/strict';
import {getEventListeners} from 'node:events';
import fc from 'fast-check';
import {Scheduler, Superqueue} from '../../src';
import {int, pick, seldom} from './arbitraries';
import {inFakeTime} from './world';

/** Per value: 0 is synchronous, a negative number that many microtasks, a positive one a timer. */
const delays = fc.array(pick(0, 0, -1, -2, -5, 1, 3), {minLength: 1, maxLength: 4});
const failAt = seldom(fc.nat(25), 12);

const program = fc.record({
  scheduler: fc.record({
    concurrency: pick(1, 2, 5, Infinity),
    maxSize: pick(0, 1, Infinity, Infinity),
    keyRateLimit: seldom(fc.record({limit: int(1, 5), interval: int(1, 3)}), 4),
    rateLimit: seldom(fc.record({limit: int(5, 20), interval: int(1, 3)}), 4),
  }),
  sources: fc.array(
    fc.record({
      kind: pick('array', 'fromArray', 'generator', 'async', 'write'),
      size: pick(0, 1, 7, 30, 70),
      delays,
      failAt,
    }),
    {minLength: 1, maxLength: 2},
  ),
  stages: fc.array(
    fc.record({
      kind: pick(
        'pipe',
        'upipe',
        'opipe',
        'split',
        'usplit',
        'clone',
        'merge',
        'batch',
        'pages',
        'take',
        'expand',
        'filter',
        'tap',
        'weighed',
      ),
      on: fc.nat(3),
      n: int(1, 5),
      buffer: pick(1, 2, 16, 16, 40),
      shared: fc.boolean(),
      keyed: pick(false, false, true),
      recovery: pick(undefined, undefined, 'retry', 'onError'),
      delays,
      failAt,
    }),
    {maxLength: 6},
  ),
  readers: fc.array(
    fc.record({
      kind: pick('collect', 'consume', 'iterate', 'iterate', 'web', 'reduce'),
      breakAt: seldom(fc.nat(20), 5),
      shared: fc.boolean(),
      delays,
      failAt,
    }),
    {minLength: 1, maxLength: 3},
  ),
  isSliced: pick(false, false, true),
  droppedImmediates: seldom(fc.array(fc.boolean(), {minLength: 1, maxLength: 4})),
  interruption: seldom(
    fc.record({
      kind: pick('abort', 'cancel', 'pause', 'pause', 'clear', 'close', 'stop', 'stopAll'),
      on: fc.nat(9),
      at: fc.nat(12),
    }),
    2,
  ),
});

function after(delay, act) {
  if (delay === 0) return act();
  let wait = delay > 0 ? new Promise(resolve => setTimeout(resolve, delay)) : Promise.resolve();
  for (let i = delay; i < -1; i++) wait = wait.then();
  return wait.then(act);
}

class Graph {
  controller = new AbortController();
  open = [];
  all = [];
  thrown = new Set();
  openSources = new Set();
  violations = [];
  ids = new Map();
  inProgress = 0;
  /** The queue that each queue is made from, and how many more calls the reader of a queue may start. */
  inputsOf = new Map();
  allowed = new Map();

  constructor(options) {
    this.scheduler = new Scheduler(options);
  }

  idOf(value) {
    if (!this.ids.has(value)) this.ids.set(value, this.ids.size);
    return this.ids.get(value);
  }

  raise() {
    const error = new Error('injected');
    this.thrown.add(error);
    throw error;
  }

  /** `slack` is how far past its buffer a queue may fill: work that was under way when it did. */
  offer(queue, values, ordered, slack, buffer = 16) {
    const branch = {queue: queue.buffer(buffer), values, ordered, buffer, most: buffer + slack};
    this.open.push(branch);
    this.all.push(branch);
    return branch;
  }

  checkBounds() {
    // A source that has stopped gets back the values that were on offer.
    const returned = ({queue, isSource}) => (isSource && queue.ended ? 8 : 0);
    if (this.all.some(each => each.queue.size() > each.most + returned(each)))
      this.violations.push('buffer');
  }

  addSource({kind, size, delays, failAt}, index) {
    const values = Array.from({length: size}, (_, i) => ({n: i, path: `${index}.${i}`}));
    const {signal} = this.controller;
    const {openSources} = this;
    const give = value => (value.n === failAt ? this.raise() : value);
    const slowly = value => after(delays[value.n % delays.length], () => give(value));
    function* generate() {
      try {
        openSources.add(values);
        for (const value of values) yield give(value);
      } finally {
        openSources.delete(values);
      }
    }
    async function* generateSlowly() {
      try {
        openSources.add(values);
        for (const value of values) yield slowly(value);
      } finally {
        openSources.delete(values);
      }
    }
    if (kind === 'fromArray') return this.offer(Superqueue.fromArray(values), values, true, size);
    if (kind !== 'write') {
      const source =
        kind === 'array' ? values : kind === 'generator' ? generate() : generateSlowly();
      return this.offer(Superqueue.from(source, {signal}), values, true, 0);
    }
    const queue = new Superqueue({signal});
    (async () => {
      for await (const value of generateSlowly()) await queue.write(value);
    })().then(queue.end, error => queue.fail(error));
    return this.offer(queue, values, true, 0);
  }

  /** A callback that fails at one value, or with `retry` only at its first attempt. */
  callback({delays, failAt, recovery, n: limit = Infinity, buffer, keyed, kind}, result, input) {
    const isStage = buffer !== undefined;
    let running = 0;
    const keys = [0, 1, 2].map(() => ({running: 0, position: -1}));
    return (value, {attempt}) => {
      this.checkBounds();
      this.inProgress++;
      if (isStage && this.isStopped) this.violations.push('a call after stop()');
      const allowed = this.allowed.get(input.queue);
      if (allowed && attempt === 1 && allowed.calls-- <= 0)
        this.violations.push(`a call after ${allowed.kind}()`);
      const key = keys[value.n % 3];
      if (keyed && ++key.running > 1) this.violations.push('two calls of one key');
      if (keyed && input.ordered && kind !== 'expand') {
        const position = input.values.indexOf(value);
        if (position < key.position) this.violations.push('the order of a key');
        key.position = position;
      }
      if (++running > limit) this.violations.push('concurrency');
      if (this.scheduler.active > this.scheduler.concurrency) this.violations.push('scheduler');
      return after(delays[value.n % delays.length], () => {
        running--;
        key.running--;
        this.inProgress--;
        return value.n === failAt && (recovery !== 'retry' || attempt === 1)
          ? this.raise()
          : result(value);
      });
    };
  }

  addStage(stage) {
    const {kind, n, buffer, failAt, recovery} = stage;
    const take = () => this.open.splice(stage.on % this.open.length, 1)[0];
    const input = take();
    const {queue, values, ordered, partial, buffer: lookahead} = input;
    // Only on a shared scheduler can a value wait after it has been taken, and a found one is not in the queue.
    input.slack = kind === 'expand' ? Infinity : stage.shared ? n : 0;
    // Beside values that it has found, `expand` may count those on offer as still in its input.
    if (kind === 'expand' && stage.keyed && stage.shared) input.most += n;
    const offer = (output, carried, inOrder, slack) => {
      // A fork goes on for its other branch.
      if (!/split|clone/.test(kind)) this.inputsOf.set(output, queue);
      return Object.assign(this.offer(output, carried, inOrder, slack, buffer), {partial});
    };
    const keep = value => (value.n % 7 === n ? undefined : value);
    const route = value => keep(value) && [value, value.n % 2];
    const inline = result => value => (value.n === failAt ? this.raise() : result(value));
    const options = {
      concurrency: n,
      scheduler: stage.shared ? this.scheduler : undefined,
      key: stage.keyed ? value => value.n % 3 : undefined,
      retries: recovery === 'retry' ? 1 : undefined,
      retryDelay: recovery === 'retry' ? n % 3 : undefined,
      onError: recovery === 'onError' ? () => after(n % 3, () => {}) : undefined,
    };
    const skips = recovery === 'onError' && !['pipe', 'split', 'filter'].includes(kind);
    const kept = values.filter(value => keep(value) && !(skips && value.n === failAt));
    // Beyond a buffer, each key has one more task that may be waiting for its own rate.
    const ahead = n + (stage.keyed ? 16 + 3 : 0);

    if (kind === 'pipe') offer(queue.pipe(inline(keep)), kept, ordered, 0);
    else if (kind === 'filter') offer(queue.filter(inline(keep)), kept, ordered, 0);
    else if (kind === 'tap') offer(queue.tap(inline(() => {})), values, ordered, 0);
    else if (kind === 'weighed') {
      const weight = inline(value => value.n % 4);
      const checked = batch =>
        batch.length > 1 &&
        batch.reduce((sum, {n}) => sum + (n % 4), 0) > n &&
        this.violations.push('weight');
      offer(queue.batch(9, {weight, maxWeight: n}).tap(checked).flat(), values, ordered, 0);
    } else if (kind === 'expand') {
      // Each value leads to two more and back to itself. A value that came twice is taken once.
      const child = (value, i) => ({n: value.n + 30 * i, path: `${value.path}/${i}`});
      const children = new Map(
        values.map(value => [value, value.n < 9 ? [child(value, 1), child(value, 2)] : []]),
      );
      const next = value => [...(children.get(value) ?? []), value];
      const reached = [...new Set(kept)].flatMap(value => [
        value,
        ...children.get(value).filter(keep),
      ]);
      offer(
        queue.expand(this.callback(stage, keep, input), {
          ...options,
          next,
          id: value => this.idOf(value),
        }),
        reached,
        false,
        ahead,
      );
    } else if (kind === 'upipe')
      offer(queue.upipe(this.callback(stage, keep, input), options), kept, false, ahead);
    else if (kind === 'opipe')
      offer(
        queue.opipe(this.callback(stage, keep, input), options),
        kept,
        ordered,
        n + Math.max(buffer, stage.keyed ? lookahead : 0),
      );
    else if (kind === 'split' || kind === 'usplit') {
      const outputs =
        kind === 'split'
          ? queue.split(inline(route))
          : queue.usplit(this.callback(stage, route, input), options);
      outputs.forEach((output, side) =>
        offer(
          output,
          kept.filter(value => value.n % 2 === side),
          ordered && kind === 'split',
          kind === 'split' ? 0 : ahead,
        ),
      );
    } else if (kind === 'clone') queue.clone().forEach(output => offer(output, values, ordered, 0));
    else if (kind === 'batch')
      offer(
        queue.batch(n, stage.shared ? {idleMs: 1, maxWaitMs: 2} : {}).flat(),
        values,
        ordered,
        0,
      );
    else if (kind === 'pages') {
      const page = async function* (batch) {
        for (const value of batch) yield after(stage.delays[0], () => value);
      };
      offer(queue.batch(n).pipe(page).flat(), values, ordered, 0);
    } else if (kind === 'take') {
      const branch = offer(
        queue.take(n * 3),
        ordered ? values.slice(0, n * 3) : values,
        ordered,
        0,
      );
      // Which values come first is not promised for a queue that is out of order.
      branch.partial ||= !ordered;
    } else {
      const others = this.open.length > 0 ? [take()] : [];
      const inputs = [queue, ...others.map(other => other.queue)];
      const branch = offer(
        Superqueue.merge(...inputs),
        [...values, ...others.flatMap(other => other.values)],
        false,
        1 + (others[0]?.most ?? 0) + this.all.find(each => each.queue === queue).most,
      );
      branch.partial ||= others[0]?.partial;
    }
  }

  async read(branch, reader, seen) {
    const {queue} = branch;
    branch.slack = reader.shared && reader.kind === 'consume' ? 8 : 0;
    if (reader.kind === 'collect') return void seen.push(...(await queue.collect()));
    if (reader.kind === 'reduce') {
      const fn = this.callback({...reader, n: 1}, () => seen, branch);
      return void (await queue.reduce(
        (list, value) => (list.push(value), fn(value, {attempt: 1})),
        seen,
      ));
    }
    if (reader.kind === 'consume') {
      const fn = this.callback(reader, () => {}, branch);
      const scheduler = reader.shared ? this.scheduler : undefined;
      return queue.consume((value, context) => (seen.push(value), fn(value, context)), {scheduler});
    }
    for await (const value of reader.kind === 'web' ? queue.toReadableStream() : queue) {
      this.checkBounds();
      if (seen.push(value) > reader.breakAt) return 'left';
      await after(reader.delays[value.n % reader.delays.length], () => {});
    }
  }

  interrupt({kind, on}) {
    const branch = this.all[on % this.all.length];
    const {queue} = branch;
    // What a stage has passed on before a stop still goes to its reader.
    if (/^(pause|cancel)$/.test(kind) || (kind === 'stop' && branch.isSource))
      this.allowed.set(queue, {kind, calls: kind === 'cancel' ? 0 : branch.slack});
    if (/^(stop|cancel)$/.test(kind))
      for (let each = queue; (each = this.inputsOf.get(each));)
        this.allowed.set(each, {kind, calls: 0});
    if (kind === 'abort') this.controller.abort();
    else if (kind === 'cancel') queue.cancel();
    else if (kind === 'stop') queue.stop();
    else if (kind === 'stopAll') this.open.forEach(branch => branch.queue.stop());
    else if (kind === 'pause')
      setTimeout(() => (this.allowed.clear(), queue.resume()), queue.pause() && 5);
    else this.scheduler[kind]();
    this.isStopped = kind === 'stopAll';
  }
}

function checkReader({values, ordered, partial}, seen, complete) {
  const left = [...values];
  for (const value of seen) {
    const index = left.indexOf(value);
    assert.ok(index >= 0, `${value.path} came twice, out of order or from nowhere`);
    left.splice(ordered ? 0 : index, ordered ? index + 1 : 1);
  }
  if (complete && !partial)
    assert.equal(seen.length, values.length, 'a reader that succeeds has every value');
}

export const pipelinesKeepTheirPromises = fc.asyncProperty(
  program,
  ({scheduler, sources, stages, readers, interruption, droppedImmediates, isSliced}) =>
    inFakeTime(async world => {
      if (droppedImmediates) world.beUnreliable(droppedImmediates);
      else if (isSliced) world.forceTimeSlices();
      const graph = new Graph(scheduler);
      sources.forEach((source, index) => graph.addSource(source, index));
      for (const branch of graph.all) branch.isSource = true;
      stages.forEach(stage => graph.addStage(stage));
      const reads = graph.open.map((branch, index) => {
        const read = {branch, seen: [], state: 'pending'};
        graph.read(branch, readers[index % readers.length], read.seen).then(
          left => (read.state = left ?? 'complete'),
          error => Object.assign(read, {state: 'failed', error}),
        );
        return read;
      });
      if (interruption) setTimeout(() => graph.interrupt(interruption), interruption.at);
      await world.runToTheEnd();

      const isStopped = interruption?.kind.startsWith('stop');
      const calledOff = interruption && interruption.kind !== 'pause' && !isStopped;
      for (const {branch, seen, state, error} of reads) {
        assert.notEqual(state, 'pending', 'no reader hangs');
        checkReader(branch, seen, state === 'complete' && !isStopped);
        const expected =
          graph.thrown.has(error) ||
          (calledOff && /^(TaskAborted|QueueClosed)Error$/.test(error?.name));
        assert.ok(state !== 'failed' || expected, `unexpected ${error?.stack}`);
      }
      assert.deepEqual(graph.violations, []);
      assert.equal(graph.openSources.size, 0, 'every source is closed');
      assert.ok(graph.scheduler.isIdle && graph.inProgress === 0, 'no work is left');
      assert.equal(getEventListeners(graph.controller.signal, 'abort').length, 0);
      for (const {state} of graph.all.flatMap(({queue}) => queue.snapshot()))
        assert.match(state, /done|failed/);
    }),
);
