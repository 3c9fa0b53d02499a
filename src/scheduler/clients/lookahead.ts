// The values that a keyed feeder has looked at and not offered. They still belong to their queue.
//
// The scheduler knows them only as claims: tasks that are `new` and keep a place in the line of their key. Values
// that follow each other in that line share a claim, and so cost two words each. Once its key is free a claim is
// ready, and the feeder offers its first value when it has room.
// Invariant: `size` counts the values of all its claims, and none of them has started.

import {QueueClosedError} from '../../errors/index.js';
import {leaveLine, PriorityLine} from '../../support/priority-line.js';
import {RingBuffer} from '../../support/ring-buffer.js';
import type {Engine} from '../engine/engine.js';
import {type Claimant, type Source, type Task, TaskDetails} from '../engine/task.js';
import type {Policy} from '../engine/policy.js';
import type {Cost, Key} from '../types.js';

/** The size of a queue's buffer, and how many values a feeder without a limit has waiting in the engine. */
export const BUFFER = 16;

/** A value, its index, and its id if it has one. */
export type Entry<T> = [value: T, index: number, id: Key | undefined];

/** What a lookahead asks of its feeder. */
interface Looker<T> extends Source {
  readonly engine: Engine;
  open: number;
  readonly policy: Policy | undefined;
  create(value: T, index: number, details: TaskDetails): Task<T, number>;
  /** Calls the user's `cost`, if any. If that throws, the value has failed. */
  price(value: T, index: number): Cost | undefined;
}

class ClaimDetails extends TaskDetails {
  override seenAt = 0;
  override isAnnounced = false;
  isPriced = false;
  /** The entries after its own, laid end to end. */
  followers: RingBuffer<unknown> | undefined = undefined;
}

const detailsOf = (claim: Task): ClaimDetails => claim.details as ClaimDetails;

const shiftFollower = <T>({followers, id}: ClaimDetails): Entry<T> =>
  [followers!.shift(), followers!.shift(), id === undefined ? id : followers!.shift()] as Entry<T>;

export class Lookahead<T> implements Claimant {
  size = 0;
  isStuck = false;
  /** The claims that are ready. */
  private readonly line = new PriorityLine<Task>();
  /** How many more of its values a closed scheduler takes. */
  private grace = BUFFER;

  constructor(private readonly feeder: Looker<T>) {}

  get hasReady(): boolean {
    return this.line.size > 0;
  }

  add(value: T, index: number, key: Key | undefined, id: Key | undefined): void {
    const {feeder} = this;
    const {backlog} = feeder.engine;
    const last = key === undefined ? undefined : backlog.keys.lastOf(key);
    this.size++;
    feeder.engine.becomeBusy();
    if (feeder.engine.isClosed) this.grace = 0;
    if (last?.client !== feeder || last.state !== 'new')
      return backlog.add(this.claim(value, index, key, id), 'new');
    const followers = (detailsOf(last).followers ??= new RingBuffer());
    backlog.keys.countFollowers(last, 1);
    followers.push(value);
    followers.push(index);
    if (id !== undefined) followers.push(id);
  }

  /** Offers the first value that is ready, unless that fails or its key is held after all. */
  offer(): void {
    const {feeder} = this;
    const {engine} = feeder;
    const claim = this.line.peek() as Task<T, number>;
    const details = detailsOf(claim);
    if (details.followers?.length) this.split(claim, details);
    if (!details.isPriced) {
      const cost = feeder.price(claim.input, claim.tag);
      if (cost === undefined) return engine.drop(claim, 'aborted', undefined);
      details.cost = cost;
      details.isPriced = true;
    }
    if (engine.isClosed && (engine.isAborted || this.grace-- <= 0))
      return engine.drop(claim, 'refused', new QueueClosedError());
    // The user's `cost` or `keyRateLimit` may have added a task of this key that goes first.
    if (engine.refuseIfHopeless(claim) || claim !== this.line.peek()) return;
    if (engine.backlog.parks(claim)) return;
    engine.backlog.take(claim);
    this.size--;
    feeder.open++;
    engine.offer(claim);
  }

  /** Moves the values of a claim that is about to be dropped, but for its first, to `entries`. */
  unload(claim: Task, entries: Entry<T>[]): void {
    for (const details = detailsOf(claim); details.followers?.length; this.size--) {
      entries.push(shiftFollower(details));
      this.feeder.engine.backlog.keys.countFollowers(claim, -1);
    }
  }

  setStuck(isStuck: boolean): void {
    if (isStuck === this.isStuck) return;
    this.isStuck = isStuck;
    if (this.size > 0) this.feeder.engine.backlog.keys.review();
  }

  ready(claim: Task): void {
    leaveLine(claim);
    this.line.push(claim, 0);
    this.feeder.engine.wake(this.feeder);
  }

  takeBack(task: Task): void {
    const {feeder} = this;
    this.size++;
    feeder.open--;
    feeder.engine.cancelTimer(task);
    feeder.engine.wake(feeder);
  }

  /** A claim has been refused or dropped. */
  ended(): void {
    this.size--;
  }

  private claim(value: T, index: number, key: Key | undefined, id: Key | undefined): Task {
    const details = new ClaimDetails(this.feeder.policy, key, 1);
    details.id = id;
    return this.feeder.create(value, index, details);
  }

  /** Leaves a claim with its first value alone. */
  private split(claim: Task, details: ClaimDetails): void {
    const [value, index, id] = shiftFollower<T>(details);
    const follower = this.claim(value, index, details.key, id);
    detailsOf(follower).followers = details.followers;
    details.followers = undefined;
    this.feeder.engine.backlog.addBehind(follower, claim);
  }
}
