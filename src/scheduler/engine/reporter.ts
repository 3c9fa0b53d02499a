// What the engine tells the outside: stats, events and the promises of the `on…()` waits.
// Invariant: nothing a listener throws gets back to the engine.

import type {EventEmitter} from 'eventemitter3';
import {now} from '../../host/clock.js';
import {throwLater} from '../../host/event-loop.js';
import {defer, type Deferred} from '../../support/promises.js';
import type {QueueStats, SchedulerEvents, TaskInfo} from '../types.js';
import {idOf, keyOf, type Outcome, type State, type Task, type Times} from './task.js';

export type EventName = keyof SchedulerEvents | 'hold';

const ON_SUCCESS: EventName[] = ['add', 'active', 'completed', 'empty'];
const WITH_TIMES: EventName[] = ['active', 'retry', 'completed', 'error', 'aborted'];

const known = (ms = NaN): number | undefined => (Number.isNaN(ms) ? undefined : ms);

const describe = (task: Task, attempt: number): TaskInfo => ({
  id: idOf(task),
  priority: task.priority,
  key: keyOf(task),
  attempt,
  name: task.client.name,
  waitMs: known(task.times?.waitMs),
  runMs: known(task.times?.runMs),
});

const unseen = (addedAt: number): Times => ({addedAt, waitMs: NaN, startedAt: NaN, runMs: NaN});

/** Emits an event. If a listener throws, its error is thrown again on its own, later. */
export function emitSafely(emitter: EventEmitter, event: string, ...args: unknown[]): void {
  try {
    emitter.emit(event, ...args);
  } catch (error) {
    throwLater(error);
  }
}

export class Reporter {
  /** Somebody listens to an event that tasks cause when all goes well. */
  followsTasks = false;
  /** Somebody listens to an event that has a task's times. */
  isTiming = false;
  private emitter: EventEmitter | undefined = undefined;
  succeeded = 0;
  private failed = 0;
  private retries = 0;
  private timedOut = 0;
  /** By what they wait for; a number is the size to come down to. */
  private waits: Map<number | 'idle' | 'noneRunning', Deferred<void>> | undefined = undefined;

  get stats(): QueueStats {
    const {succeeded, failed, retries, timedOut} = this;
    return {processed: succeeded + failed, succeeded, failed, retries, timedOut};
  }

  resetStats(): void {
    this.succeeded = this.failed = this.retries = this.timedOut = 0;
  }

  /** Until this is called, events cost one check. */
  listening(emitter: EventEmitter, event: EventName): void {
    this.emitter = emitter;
    this.followsTasks ||= ON_SUCCESS.includes(event);
    this.isTiming ||= WITH_TIMES.includes(event);
  }

  /** Notices listeners that have left. */
  review(): void {
    if (this.followsTasks) this.followsTasks = ON_SUCCESS.some(event => this.hears(event));
    if (this.isTiming) this.isTiming = WITH_TIMES.some(event => this.hears(event));
  }

  /** This and `timeStart` are for while it `isTiming`. */
  timeWait(task: Task): void {
    task.times = unseen(now());
  }

  timeStart(task: Task): void {
    const hasWaited = task.state === 'waiting' || task.state === 'awaitingRoom';
    const time = now();
    const times = (task.times = hasWaited ? (task.times ?? unseen(NaN)) : unseen(time));
    if (Number.isNaN(times.waitMs)) times.waitMs = time - times.addedAt;
    times.startedAt = time;
    times.runMs = NaN;
  }

  private timeEnd({times}: Task): void {
    if (times === undefined) return;
    if (Number.isNaN(times.waitMs)) times.waitMs = now() - times.addedAt;
    if (Number.isNaN(times.runMs)) times.runMs = now() - times.startedAt;
  }

  hears(event: EventName): boolean {
    return this.emitter !== undefined && this.emitter.listenerCount(event) > 0;
  }

  /** Resolves at the next `reached` of that state. */
  until(state: number | 'idle' | 'noneRunning'): Promise<void> {
    let wait = (this.waits ??= new Map()).get(state);
    if (wait === undefined) this.waits.set(state, (wait = defer()));
    return wait.promise;
  }

  get isAwaited(): boolean {
    return this.waits !== undefined;
  }

  sizeIs(size: number): void {
    for (const state of this.waits!.keys())
      if (typeof state === 'number' && state >= size) this.reached(state);
  }

  reached(state: number | 'idle' | 'noneRunning'): void {
    if (this.waits === undefined) return;
    this.waits.get(state)?.resolve();
    this.waits.delete(state);
    if (this.waits.size === 0) this.waits = undefined;
  }

  emit(event: EventName, task?: Task, attempt = 0, ...values: unknown[]): void {
    if (this.hears(event))
      emitSafely(this.emitter!, event, ...values, ...(task ? [describe(task, attempt)] : []));
  }

  /** Emits `add`, once for a task that is offered more often. */
  announce(task: Task): void {
    if (task.details?.isAnnounced) return;
    if (task.client.lookahead) task.details!.isAnnounced = true;
    this.emit('add', task);
  }

  active(task: Task): void {
    this.emit('active', task, task.details?.attempt ?? 1);
  }

  retrying(task: Task, error: unknown): void {
    this.retries++;
    this.timeEnd(task);
    this.emit('retry', task, task.details!.attempt, error);
  }

  count(outcome: Outcome): void {
    if (outcome === 'succeeded') this.succeeded++;
    else if (outcome === 'failed' || outcome === 'timedOut') this.failed++;
    if (outcome === 'timedOut') this.timedOut++;
  }

  emitOutcome(task: Task, from: State, outcome: Outcome, value: unknown): void {
    const event = outcome === 'succeeded' ? 'completed' : outcome === 'aborted' ? outcome : 'error';
    const isUnheardOf = from === 'new' && task.client.lookahead && !task.details!.isAnnounced;
    if (!this.hears(event) || (outcome === 'aborted' && isUnheardOf)) return;
    this.timeEnd(task);
    this.emit(event, task, task.details?.attempt ?? Number(from === 'running'), value);
  }
}
