// One abort listener per signal, however many schedulers, streams and tasks watch it, and none once
// the last has stopped watching.

import {TaskAbortedError} from '../errors/index.js';
import {defer} from '../support/promises.js';
import {isolatesRequests, tryHost} from './globals.js';

interface Watch {
  readonly callbacks: Set<() => void>;
  readonly listener: () => void;
}

const watches = new WeakMap<AbortSignal, Watch>();

/** Workers continue a promise in the request that made it, whichever request resolves it. */
function inThisRequest(callback: () => void): () => void {
  const {promise, resolve} = defer();
  void promise.then(callback);
  return resolve;
}

/** A signal that is made when it is first read, since one costs many times what a task does. */
export class LazySignal {
  /** Kept here as well, since React Native's signals have no `reason`. */
  aborted: {reason: unknown} | undefined = undefined;
  private controller: AbortController | undefined = undefined;

  private abortAtHome: (() => void) | undefined = undefined;
  private isAbortOld = false;

  /** Asked in the reaction to a result: its maker has taken the signal, and that aborted before the result was there. */
  get cutsShort(): boolean {
    return this.isAbortOld && this.controller !== undefined;
  }

  get signal(): AbortSignal {
    if (this.controller === undefined) {
      this.controller = new AbortController();
      if (this.aborted) this.controller.abort(this.aborted.reason);
      else if (isolatesRequests()) this.abortAtHome = inThisRequest(() => this.abort(undefined));
    }
    return this.controller.signal;
  }

  /** Never throws, as a polyfill does for its listeners and Workers for another request's signal. */
  abort(reason: unknown): void {
    // The reaction to a result that is there already comes before this one.
    if (!this.aborted) void Promise.resolve().then(() => (this.isAbortOld = true));
    this.aborted ??= {reason};
    tryHost(() => this.controller?.abort(this.aborted!.reason));
    this.abortAtHome?.();
  }
}

export const abortError = (signal: AbortSignal): TaskAbortedError =>
  new TaskAbortedError(undefined, {cause: signal.reason});

/** Calls back when a signal that has not aborted yet does. Returns a function that stops it. */
export function watchSignal(signal: AbortSignal, callback: () => void): () => void {
  let watch = watches.get(signal);
  if (watch === undefined) {
    const callbacks = new Set<() => void>();
    watch = {callbacks, listener: () => callbacks.forEach(each => each())};
    watches.set(signal, watch);
    signal.addEventListener('abort', watch.listener);
  }
  const {callbacks, listener} = watch;
  callbacks.add(callback);
  return () => {
    if (!callbacks.delete(callback) || callbacks.size > 0) return;
    watches.delete(signal);
    signal.removeEventListener('abort', listener);
  };
}

/** Groups members by signal, so that one abort can be dealt with in one go. */
export class SignalGroups<T> {
  private readonly groups = new Map<AbortSignal, {members: Set<T>; unwatch: () => void}>();

  /** `aborted` gets the live group, and is expected to `delete` each member. */
  constructor(private readonly aborted: (members: Set<T>, signal: AbortSignal) => void) {}

  add(signal: AbortSignal, member: T): void {
    let group = this.groups.get(signal);
    if (group === undefined) {
      const members = new Set<T>();
      group = {members, unwatch: watchSignal(signal, () => this.aborted(members, signal))};
      this.groups.set(signal, group);
    }
    group.members.add(member);
  }

  moveToBack(signal: AbortSignal, member: T): void {
    const members = this.groups.get(signal)?.members;
    if (members?.delete(member)) members.add(member);
  }

  delete(signal: AbortSignal, member: T): void {
    const group = this.groups.get(signal);
    if (!group?.members.delete(member) || group.members.size > 0) return;
    this.groups.delete(signal);
    group.unwatch();
  }
}
