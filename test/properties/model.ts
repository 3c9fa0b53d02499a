// The scheduler as the manual describes it, with arrays and searches in place of every data
// structure. It has no timers: `tick` is called once a millisecond.

import {amounts, ModelLimits} from './model-limits';

const failure = name => Object.assign(new Error(name), {name});
const least = (items, ...measures) =>
  [...items].sort((a, b) => measures.map(of => of(a) - of(b)).find(Boolean) ?? 0)[0];

export class Model {
  tasks = [];
  attempts = [];
  keyLimits = new Map();
  turns = new Map();
  listeners = {};
  stats = {processed: 0, succeeded: 0, failed: 0, retries: 0, timedOut: 0};
  count = 0;
  depth = 0;

  constructor(public options) {
    this.paused = options.autoStart === false;
    this.metered = options.rateLimit !== undefined;
    this.limits = new ModelLimits(options.rateLimit);
  }

  in = (...states) => this.tasks.filter(task => states.includes(task.state));
  get size() {
    return this.in('waiting', 'delayed').length;
  }
  get active() {
    return this.attempts.length;
  }
  get isIdle() {
    return this.tasks.length + this.active === 0;
  }
  get isPaused() {
    return this.paused || Date.now() < this.limits.pausedUntil;
  }
  get concurrency() {
    return this.options.concurrency;
  }
  set concurrency(concurrency) {
    this.change(() => (this.options = {...this.options, concurrency}));
  }
  set rateLimit(rateLimit) {
    this.change(() => ((this.metered = true), this.limits.configure(rateLimit)));
  }
  on(event, listener) {
    this.listeners[event] = listener;
  }
  emit(event, ...args) {
    this.listeners[event]?.(...args);
  }
  pause() {
    this.paused = !this.closed;
  }
  resume() {
    this.change(() => (this.paused = false));
  }
  pauseFor(ms, key) {
    if (key) this.change(() => this.limitsOf(key).pauseFor(ms));
    else this.limits.pauseFor(ms);
  }
  clear() {
    this.abortAll(this.in('waiting', 'delayed').sort((a, b) => a.order - b.order));
  }
  cancel(id) {
    return this.abortAll(this.tasks.filter(task => task.id === id));
  }

  close({abort}) {
    this.closed = true;
    this.paused = false;
    this.change(() => {
      this.abortAll(this.in('outside'), 'QueueClosedError');
      if (!abort) return;
      const waiting = this.in('waiting', 'delayed').sort((a, b) => a.order - b.order);
      this.abortAll([...this.attempts.map(attempt => attempt.task), ...waiting]);
    });
  }

  setPriority(id, priority) {
    const tasks = this.tasks.filter(task => task.id === id && task.state !== 'running');
    if (tasks.length === 0) throw new ReferenceError();
    for (const task of tasks) {
      const {state} = task;
      if (state === 'waiting') this.move(task, 'new');
      task.priority = priority;
      if (state === 'waiting') this.move(task, state);
    }
    this.run();
  }

  enqueue(fn, options) {
    return new Promise((resolve, reject) => this.add(fn, options, {resolve, reject}));
  }

  add(fn, options = {}, admission?) {
    const caller = {signal: options.signal, admission, order: this.count++};
    caller.result = new Promise((resolve, reject) => Object.assign(caller, {resolve, reject}));
    const joined =
      options.dedupe && !this.closed && this.tasks.find(task => task.id === options.id);
    const task = joined || {
      priority: 0,
      cost: 1,
      ...options,
      fn,
      state: 'new',
      attempt: 0,
      callers: [],
    };
    task.callers.push(Object.assign(caller, {task}));
    if (!joined) this.tasks.push(task);
    if (caller.signal?.aborted) this.leave(caller);
    else if (!joined) this.submit(task, admission);
    if (task.state !== 'outside') admission?.resolve({result: caller.result});
    return caller.result;
  }

  submit(task, patient) {
    const queueOutside = this.in('outside').length > 0;
    if (this.closed) return this.end(task, 'error', failure('QueueClosedError'));
    if (this.objection(task)) return this.refuse(task);
    if (!(patient && queueOutside) && this.mayJumpIn(task)) return this.start(task);
    const hasRoom = !queueOutside && this.size < this.options.maxSize;
    if (!hasRoom && !patient) return this.end(task, 'error', failure('QueueFullError'));
    this.busy = true;
    this.setAlarm(task, task.maxWait);
    this.move(task, hasRoom ? 'waiting' : 'outside');
    if (hasRoom) this.emit('add', task);
    this.run();
  }

  // ── Who is next ──

  holders(key) {
    const started = [
      ...this.tasks.filter(task => task.attempt > 0),
      ...this.attempts.map(({task}) => task),
    ];
    return new Set(started.filter(task => task.key === key)).size;
  }

  firstOfKey(key) {
    if (this.holders(key) >= this.options.keyConcurrency) return undefined;
    const fresh = this.in('waiting').filter(task => task.key === key && task.attempt === 0);
    return least(
      fresh,
      task => -task.priority,
      task => task.order,
    );
  }

  /** A key goes to the back of the round whenever the task that it puts forward changes. */
  move(task, state) {
    if (state === 'waiting' || state === 'delayed') task.order = this.count++;
    task.state = state;
    const first = task.key && this.firstOfKey(task.key);
    if (this.turns.get(task.key)?.first !== first)
      this.turns.set(task.key, {first, at: this.count++});
    if (state === 'waiting') Object.assign(task, {rank: this.urgency(task), place: task.order});
    // A retry whose priority changes goes behind those that have it already.
    for (const each of this.dueRetries().sort((a, b) => a.order - b.order)) {
      if (each.rank !== this.urgency(each))
        Object.assign(each, {rank: this.urgency(each), place: this.count++});
    }
  }

  dueRetries = () => this.in('waiting').filter(task => task.attempt > 0);

  /** A retry that holds a full key has the priority of the best task that waits for the key. */
  urgency({key, attempt, priority}) {
    if (!key || attempt === 0 || this.holders(key) < this.options.keyConcurrency) return priority;
    const waiters = this.in('waiting').filter(task => task.key === key && task.attempt === 0);
    return Math.max(priority, ...waiters.map(task => task.priority));
  }

  next() {
    const best = (tasks, age) => least(tasks.filter(Boolean), task => -task.rank, age);
    const unkeyed = this.in('waiting').filter(task => !task.key && task.attempt === 0);
    const keyed = best(
      [...this.turns.values()].map(turn => turn.first).filter(task => task && this.mayGo(task.key)),
      task => this.turns.get(task.key).at,
    );
    const retries = this.in('waiting').filter(task => task.attempt > 0 && this.mayGo(task.key));
    return best([...retries, ...unkeyed, keyed], task => task.place - (task.attempt > 0 ? 1e9 : 0));
  }

  /** Of a key's tasks, the one that its others do not overtake. */
  headOf(key) {
    const retries = this.in('waiting').filter(task => task.key === key && task.attempt > 0);
    const tasks = [...retries, this.firstOfKey(key)].filter(Boolean);
    return least(
      tasks,
      task => -task.rank,
      task => (task.attempt > 0 ? task.place : 1e9),
    );
  }

  limitsOf(key) {
    if (!this.keyLimits.has(key))
      this.keyLimits.set(key, new ModelLimits(key && this.options.keyRateLimit?.(key)));
    return this.keyLimits.get(key);
  }

  mayGo = key => !key || this.limitsOf(key).allow(this.headOf(key).cost);
  objection = ({cost, key}) => this.limits.objection(cost) ?? this.limitsOf(key).objection(cost);
  refuse = task => this.end(task, 'error', failure(this.objection(task)));
  hasSlot = () => this.active < this.concurrency && !this.paused;

  mayJumpIn(task) {
    if (!this.hasSlot() || this.next()?.rank >= task.priority) return false;
    const {key, priority, cost} = task;
    if (
      key &&
      (this.holders(key) >= this.options.keyConcurrency || this.headOf(key)?.rank >= priority)
    )
      return false;
    return this.limitsOf(key).allow(cost) && this.limits.allow(cost);
  }

  change(act) {
    this.depth++;
    act();
    this.depth--;
    this.run();
  }

  run() {
    if (this.depth > 0) return;
    for (this.depth++; this.step(););
    this.depth--;
    if (!this.busy || !this.isIdle) return;
    this.busy = false;
    this.emit('idle');
  }

  step() {
    const [outside] = this.in('outside');
    const task = this.hasSlot() && this.next();
    if (outside && this.objection(outside)) this.refuse(outside);
    else if (outside && (this.size < this.options.maxSize || this.mayJumpIn(outside)))
      this.admit(outside);
    else if (task && this.objection(task)) this.refuse(task);
    else if (task && this.limits.allow(task.cost)) this.start(task);
    else return false;
    return true;
  }

  admit(task) {
    for (const caller of task.callers) caller.admission?.resolve({result: caller.result});
    if (this.size >= this.options.maxSize) return this.start(task);
    this.move(task, 'waiting');
    this.emit('add', task);
  }

  // ── Running and ending ──

  start(task) {
    const waited = task.state === 'waiting';
    const attempt = {task};
    Object.assign(task, {current: attempt, attempt: task.attempt + 1, alarm: undefined});
    this.busy = true;
    this.attempts.push(attempt);
    this.move(task, 'running');
    const charged = [this.limitsOf(task.key), ...(this.metered ? [this.limits] : [])].map(
      limits => ({limits, parts: [limits.charge(task.cost)]}),
    );
    const isLimited = this.metered || charged[0].limits.limits.length > 0;
    const emptied = waited && this.size === 0;
    if (!waited) this.emit('add', task);
    if (task.current) this.emit('active', task);
    if (emptied) this.emit('empty');
    if (!task.current)
      return charged.forEach(({limits, parts}) =>
        limits.lower(parts[0], {...amounts(0), count: 0}),
      );
    const setCost = cost => {
      if (charged.some(({limits}) => limits.objection(cost, false))) throw new TypeError();
      for (const {limits, parts} of charged) limits.correct(parts, cost);
      if (isLimited) Promise.resolve().then(() => this.run());
    };
    attempt.inProgress = true;
    for (const caller of [...task.callers]) if (caller.signal?.aborted) this.leave(caller);
    const finish = then => value => {
      attempt.inProgress = false;
      if (task.current === attempt) then(value);
      else if (this.attempts.includes(attempt)) this.change(() => this.stopLingering(attempt));
    };
    const failed = finish(error => this.fail(task, error));
    try {
      const result = task.current && task.fn({attempt: task.attempt, setCost});
      Promise.resolve(result).then(
        finish(value => this.end(task, 'completed', value, 'succeeded')),
        failed,
      );
    } catch (error) {
      Promise.reject(error).catch(failed);
    }
    if (task.current) this.setAlarm(task, task.timeout);
  }

  vacate(task) {
    const attempt = task.current;
    Object.assign(task, {current: undefined, alarm: undefined});
    if (!(attempt?.inProgress && this.options.holdSlot))
      this.attempts = this.attempts.filter(each => each !== attempt);
  }

  stopLingering(attempt) {
    const {task} = attempt;
    this.attempts = this.attempts.filter(each => each !== attempt);
    if (task.state === 'ended') this.move(task, 'ended');
    else if (task.state === 'delayed' && !task.alarm) this.ring(task);
  }

  fail(task, error, timedOut = false) {
    if (task.attempt > (task.retries ?? 0) || (timedOut && !task.retryIf)) {
      if (timedOut) this.stats.timedOut++;
      return this.end(task, 'error', error, 'failed');
    }
    this.change(() => {
      this.vacate(task);
      this.move(task, 'delayed');
      if (task.retryDelay) this.setAlarm(task, task.retryDelay);
      else this.ring(task);
      this.stats.retries++;
      this.emit('retry', error, task);
    });
  }

  end(task, event, value, counter?) {
    if (task.state === 'ended') return;
    this.change(() => {
      const waited = ['waiting', 'delayed'].includes(task.state);
      this.tasks = this.tasks.filter(each => each !== task);
      this.vacate(task);
      this.move(task, 'ended');
      const emptied = waited && this.size === 0;
      if (counter) this.stats.processed++;
      if (counter) this.stats[counter]++;
      for (const caller of [...task.callers]) this.tell(caller, event === 'completed', value);
      this.emit(event, value, task);
      if (emptied) this.emit('empty');
    });
  }

  tell(caller, succeeded, value) {
    caller.task.callers = caller.task.callers.filter(each => each !== caller);
    caller.result.catch(() => {});
    if (caller.task.attempt > 0) caller.admission?.resolve({result: caller.result});
    caller.admission?.reject(value);
    caller[succeeded ? 'resolve' : 'reject'](value);
  }

  abortAll(tasks, name = 'TaskAbortedError') {
    if (tasks.length > 0)
      this.change(() => tasks.forEach(task => this.end(task, 'aborted', failure(name))));
    return tasks.length > 0;
  }

  leave(caller) {
    if (!caller.task.callers.includes(caller)) return;
    if (caller.task.callers.length > 1) this.tell(caller, false, failure('TaskAbortedError'));
    else this.abortAll([caller.task]);
  }

  /** To be called when a signal has aborted. */
  aborted(signal) {
    const callers = this.tasks
      .flatMap(task => task.callers)
      .filter(caller => caller.signal === signal);
    this.change(() =>
      callers.sort((a, b) => a.order - b.order).forEach(caller => this.leave(caller)),
    );
  }

  // ── Time ──

  setAlarm(task, ms) {
    if (ms !== undefined) task.alarm = {at: Date.now() + ms, order: this.count++};
  }

  ring(task) {
    task.alarm = undefined;
    if (task.state === 'running') this.fail(task, failure('TaskTimeoutError'), true);
    else if (task.state !== 'delayed') this.end(task, 'error', failure('TaskExpiredError'));
    else if (!task.key || !this.attempts.some(attempt => attempt.task === task))
      this.move(task, 'waiting');
  }

  tick() {
    const due = () =>
      least(
        this.tasks.filter(task => task.alarm?.at <= Date.now()),
        task => task.alarm.order,
      );
    this.change(() => {
      for (let task = due(); task; task = due()) this.ring(task);
    });
  }
}
