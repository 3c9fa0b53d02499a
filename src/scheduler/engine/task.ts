// The record of a task, and what the engine needs from whoever submitted it.

import type {AsyncContext} from '../../host/async-context.js';
import type {Timer} from '../../host/timer-queue.js';
import {numberCheck} from '../../support/check.js';
import type {Member} from '../../support/priority-line.js';
import type {Obstacle} from '../limits/limit.js';
import type {AttemptContext, Cost, Key} from '../types.js';
import type {Policy} from './policy.js';

/**
 * `new`: not accepted yet, so it is in no count and does not expire. `awaitingRoom`: waiting for room under
 * `maxSize`. `waiting`: for its turn. `delayed`: for the end of a retry delay.
 */
export type State = 'new' | 'awaitingRoom' | 'waiting' | 'running' | 'delayed' | 'settled';

/** `refused` covers expiry too: the task is turned away without having failed. */
export type Outcome = 'succeeded' | 'failed' | 'timedOut' | 'refused' | 'aborted';

/** Submits tasks and hears how they end: `add`, a stage, a `map`, the p-queue adapter. */
export interface Client {
  /** Of a stage. */
  readonly name?: string | undefined;
  readonly isSource?: boolean;
  readonly lookahead?: Claimant | undefined;
  /** Its tasks get no more retries. */
  readonly hasStopped?: boolean;
  /** The slots its tasks hold, counted by the engine, and the most they may hold. */
  running: number;
  readonly limit: number;
  /** Does the work of one attempt. */
  run(task: Task, context: AttemptContext): unknown;
  /** Called exactly once per task, before its event. Must not call user code. */
  settled(task: Task, outcome: Outcome, value: unknown, from: State): void;
  /** Its chance to submit more, after that event or a `retry`, and before the engine might report `idle`. */
  feed?(): void;
  /** A task that was `awaitingRoom` has been accepted. */
  admitted?(task: Task): void;
}

/** A client that the engine asks for work: a stage or a `map`. Only `feed` may call user code. */
export interface Source extends Client, Member<Source> {
  readonly priority: number;
  /** Its tasks in the backlog that have never started. The backlog counts them. */
  offered: number;
  /** Offers all that it has room for. */
  feed(): void;
  /** Reports a task's success. Returns whether it has put its next value in that task, to run in the same slot. */
  refill(task: Task, result: unknown): boolean;
  /** The scheduler was cleared while it had work on it. */
  cleared(error: Error): void;
}

/** Has tasks that are still `new` stand in line for their keys. Neither method may call user code. */
export interface Claimant {
  /** It is paused, or its reader is behind. */
  readonly isStuck: boolean;
  /** Nothing about its key holds the task now. */
  ready(task: Task): void;
  /** The key of a task that it had offered is no longer free, so the task is `new` again. */
  takeBack(task: Task): void;
}

/** The fields that most tasks do without. */
export class TaskDetails {
  /** A number only for the value of a stage. */
  id: Key | undefined = undefined;
  /** The attempts started so far. A task without details has only one. */
  attempt = 0;
  /** Its expiry, timeout or retry delay, according to the task's state. */
  timer: Timer<Task | (() => void)> | undefined = undefined;
  /** When it was put forward for its key, relative to others, until it starts. */
  turn: number | undefined = undefined;
  /** Under `holdSlot`: a given-up attempt of this keyed task is still running. */
  abandonedStillRuns = false;
  // The rest are rare, and cost a task that does without them nothing.
  /** The pace's own. */
  declare refused?: unknown;
  declare route?: unknown;
  /** Why it is delayed. */
  declare delay?: Obstacle | undefined;
  /** Under `maxRetryTime`: the latest start of a retry. */
  declare retryBy?: number;
  /** Its own priority, while it is a retry that has that of a task which waits for its key. */
  declare ownPriority?: number | undefined;
  /** Of a claim: its `order` when it was first seen, and whether `add` has been emitted. */
  declare seenAt?: number;
  declare isAnnounced?: boolean;
  /** When it came to wait for a key that another client uses too. */
  declare sharedAt?: number;

  constructor(
    readonly policy: Policy | undefined,
    readonly key: Key | undefined,
    public cost: Cost,
  ) {}
}

/** What has not been seen to happen is NaN. */
export interface Times {
  addedAt: number;
  waitMs: number;
  startedAt: number;
  runMs: number;
}

/** One small shape for every client, which keeps the engine's property reads monomorphic. */
export interface Task<Input = unknown, Tag = unknown> extends Member<Task> {
  readonly client: Client;
  details: TaskDetails | undefined;
  state: State;
  priority: number;
  /** When it joined the backlog, relative to other tasks. */
  order: number;
  /** The position of its latest attempt's slot. */
  slot: number;
  /** The async context for attempts that do not start inside `submit`. */
  asyncContext: AsyncContext | undefined;
  /** Kept only while someone listens to events. */
  times: Times | undefined;
  /** The rest is the client's own. A promise's handlers are here to save an object per task. */
  input: Input;
  tag: Tag;
  seat: number;
  resolve: ((value: unknown) => void) | undefined;
  reject: ((error: unknown) => void) | undefined;
}

/** A literal and not a class: V8 allocates it inline, and in old space when many survive. */
export function createTask<Input, Tag>(
  client: Client,
  input: Input,
  tag: Tag,
  priority: number,
  details: TaskDetails | undefined,
): Task<Input, Tag> {
  return {
    client,
    details,
    state: 'new',
    priority,
    order: 0,
    slot: -1,
    lane: undefined,
    previous: undefined,
    next: undefined,
    asyncContext: undefined,
    times: undefined,
    input,
    tag,
    seat: 0,
    resolve: undefined,
    reject: undefined,
  };
}

export const isRetry = (task: Task): boolean =>
  task.details !== undefined && task.details.attempt > 0;

export const costOf = (task: Task): Cost => task.details?.cost ?? 1;

export const idOf = (task: Task): string | undefined => task.details?.id?.toString();

/** For a person. */
export const labelOf = (task: Task): string => idOf(task) ?? task.client.name ?? 'a task';

export const keyOf = (task: Task): Key | undefined => task.details?.key;

const checkNumericKey = numberCheck('a string or a number', n => !Number.isNaN(n));

export function checkKey(name: string, value: unknown): Key {
  if (typeof value === 'string') return value;
  return checkNumericKey(name, value);
}
