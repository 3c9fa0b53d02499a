// The client behind `add` and `enqueue`: it ties promises, abort signals and ids to tasks.
// Invariant: each caller's promise settles once, and then nothing here refers to that caller.

import {abortError, SignalGroups} from '../../host/signals.js';
import {defer, type Deferred, markHandled} from '../../support/promises.js';
import type {Engine} from '../engine/engine.js';
import {type Client, createTask, type Outcome, type Task, TaskDetails} from '../engine/task.js';
import type {CallOptions} from '../task-options.js';
import type {AttemptContext, Key, TaskFunction} from '../types.js';

/**
 * A task carries just its promise, unless it has a signal or an id or waits for room. Then it has a caller,
 * or once `dedupe` adds one, a set.
 */
type Call = Task<TaskFunction<unknown>, Promise<unknown> | Caller | Set<Caller> | undefined>;

export type Acceptance = Deferred<{result: Promise<unknown>}>;

interface Caller {
  readonly task: Call;
  readonly result: Deferred<unknown>;
  readonly signal: AbortSignal | undefined;
  /** The promise of `enqueue`, until the task has been accepted. */
  acceptance: Acceptance | undefined;
}

const callersOf = ({tag}: Call): Iterable<Caller> => (tag instanceof Set ? tag : [tag as Caller]);

function admit(caller: Caller): void {
  caller.acceptance?.resolve({result: caller.result.promise});
  caller.acceptance = undefined;
}

/** One executor for all promises saves a closure per task. */
let promised: Call | undefined;

function keepHandlers(resolve: Call['resolve'], reject: Call['reject']): void {
  promised!.resolve = resolve;
  promised!.reject = reject;
  promised = undefined;
}

const detailsOf = (options: CallOptions | undefined): TaskDetails =>
  new TaskDetails(options?.policy, options?.key, options?.cost ?? 1);

export class Calls implements Client {
  running = 0;
  readonly limit = Infinity;
  private readonly byId = new Map<Key, Set<Call>>();
  private readonly signals = new SignalGroups<Caller>((callers, signal) => {
    const error = abortError(signal);
    this.engine.atomically(() => callers.forEach(caller => this.leave(caller, error)));
  });

  constructor(private readonly engine: Engine) {}

  /** For a task that nobody can call off by itself. */
  addPlain(fn: TaskFunction<unknown>, priority = 0, details?: TaskDetails): Promise<unknown> {
    const {defaults} = this.engine;
    details ??= defaults && new TaskDetails(defaults, undefined, 1);
    const task: Call = createTask(this, fn, undefined, priority, details);
    promised = task;
    const promise = (task.tag = new Promise(keepHandlers));
    this.engine.submit(task, false);
    return promise;
  }

  /** With an `acceptance` the task waits for room, where otherwise it would be refused. */
  add(
    fn: TaskFunction<unknown>,
    priority: number,
    options: CallOptions | undefined,
    acceptance?: Acceptance,
  ): Promise<unknown> {
    if ((options?.signal ?? options?.id ?? acceptance) === undefined) {
      return this.addPlain(fn, priority, options && detailsOf(options));
    }
    const result = defer<unknown>();
    const signal = options?.signal;
    const joined = options?.dedupe && !this.engine.isClosed ? this.first(options.id!) : undefined;
    const task = joined ?? this.create(fn, priority, options);
    const caller = {task, result, signal, acceptance};
    if (task.tag instanceof Set) task.tag.add(caller);
    else task.tag = joined ? new Set([task.tag as Caller, caller]) : caller;
    if (signal?.aborted) {
      this.leave(caller, abortError(signal));
    } else {
      if (signal !== undefined) this.signals.add(signal, caller);
      if (joined === undefined) this.engine.submit(task, acceptance !== undefined);
      else this.engine.renewCallbacks();
      if (task.state !== 'awaitingRoom') admit(caller);
    }
    return result.promise;
  }

  /** The tasks of that id that have not settled. */
  find(id: string): Task[] {
    return [...(this.byId.get(id) ?? [])];
  }

  run(task: Call, context: AttemptContext): unknown {
    if (task.resolve === undefined && this.dropIfAborted(task)) return undefined;
    const fn = task.input;
    return fn(context);
  }

  admitted(task: Call): void {
    for (const caller of callersOf(task)) admit(caller);
  }

  settled(task: Call, outcome: Outcome, value: unknown): void {
    if (task.resolve === undefined) this.settleCallers(task, outcome, value);
    else if (outcome === 'succeeded') task.resolve(value);
    else this.reject(task.tag as Promise<unknown>, task.reject!, outcome, value);
  }

  /** An earlier listener of a signal may get a task started before ours has been called. */
  private dropIfAborted(task: Call): boolean {
    if (!(task.tag instanceof Set) && !(task.tag as Caller).signal?.aborted) return false;
    for (const caller of callersOf(task)) {
      if (caller.signal?.aborted) this.leave(caller, abortError(caller.signal));
    }
    return task.state === 'settled';
  }

  private settleCallers(task: Call, outcome: Outcome, value: unknown): void {
    const {id} = task.details!;
    if (id !== undefined) {
      const namesakes = this.byId.get(id)!;
      namesakes.delete(task);
      if (namesakes.size === 0) this.byId.delete(id);
    }
    for (const caller of callersOf(task)) this.dismiss(caller, outcome, value);
  }

  private first(id: string): Call | undefined {
    return this.byId.get(id)?.values().next().value;
  }

  private create(
    fn: TaskFunction<unknown>,
    priority: number,
    options: CallOptions | undefined,
  ): Call {
    const details = detailsOf(options);
    const task: Call = createTask(this, fn, undefined, priority, details);
    const id = (details.id = options?.id);
    if (id !== undefined) this.byId.set(id, (this.byId.get(id) ?? new Set<Call>()).add(task));
    return task;
  }

  /** A caller's abort rejects that caller; the last one to leave takes the task with it. */
  private leave(caller: Caller, error: Error): void {
    const {tag} = caller.task;
    if (tag instanceof Set && tag.size > 1) this.dismiss(caller, 'aborted', error);
    else this.engine.drop(caller.task, 'aborted', error);
  }

  private dismiss(caller: Caller, outcome: Outcome, value: unknown): void {
    if (caller.task.tag instanceof Set) caller.task.tag.delete(caller);
    if (caller.signal !== undefined) this.signals.delete(caller.signal, caller);
    if (caller.task.details!.attempt > 0) admit(caller);
    const {promise, reject} = caller.acceptance ?? caller.result;
    if (outcome === 'succeeded') caller.result.resolve(value);
    else this.reject(promise, reject, outcome, value);
  }

  private reject(
    promise: Promise<unknown>,
    reject: (error: unknown) => void,
    outcome: Outcome,
    error: unknown,
  ): void {
    if (outcome === 'aborted' || this.engine.reporter.hears('error')) markHandled(promise);
    reject(error);
  }
}
