// The values that a keyed feeder has looked at and not offered. They still belong to their queue.
//
// The scheduler knows them only as claims: tasks that are `new` and keep a place in the line of their key. Values
// that follow each other in that line share a claim, and so cost two words each. Once its key is free a claim is
// ready, and the feeder offers its first value when it has room.
// Invariant: `size` counts the values of all its claims, and none of them has started.

import {leaveLine, PriorityLine} from '../../support/priority-line.js';
import {RingBuffer} from '../../support/ring-buffer.js';
import type {Engine} from '../engine/engine.js';
import {type Claimant, type Source, type Task, TaskDetails} from '../engine/task.js';
import type {Key} from '../types.js';

/** A value, its index, and its id if it has one. */
export type Entry<T> = [value: T, index: number, id: Key | undefined];

/** What a lookahead asks of its feeder. */
interface Looker<T> extends Source {
  readonly engine: Engine;
  open: number;
  createClaim(value: T, index: number, key: Key | undefined, id: Key | undefined): Task<T, number>;
}

export class ClaimDetails extends TaskDetails {
  override seenAt = 0;
  override isAnnounced = false;
  isPriced = false;
  /** The entries after its own, laid end to end. */
  followers: RingBuffer<unknown> | undefined = undefined;
}

const detailsOf = (claim: Task): ClaimDetails => claim.details as ClaimDetails;

function shiftFollower<T>({followers, id}: ClaimDetails): Entry<T> {
  const next = (): unknown => followers!.shift();
  return [next(), next(), id === undefined ? id : next()] as Entry<T>;
}

export class Lookahead<T> implements Claimant {
  size = 0;
  isStuck = false;
  /** The claims that are ready. Those that are awaited have the priority 1. */
  private readonly line = new PriorityLine<Task>();

  constructor(
    private readonly feeder: Looker<T>,
    readonly isStage: boolean,
  ) {}

  get hasReady(): boolean {
    return this.line.size > 0;
  }

  add(value: T, index: number, key: Key | undefined, id: Key | undefined): void {
    const {feeder} = this;
    const {backlog} = feeder.engine;
    const last = key === undefined ? undefined : backlog.keys.lastOf(key);
    this.size++;
    feeder.engine.becomeBusy();
    if (last?.client !== feeder || last.state !== 'new')
      return backlog.add(feeder.createClaim(value, index, key, id), 'new');
    const followers = (detailsOf(last).followers ??= new RingBuffer());
    followers.push(value);
    followers.push(index);
    if (id !== undefined) followers.push(id);
  }

  /** A value whose key is free, in a claim of its own. While it is stuck, only one that is awaited. */
  next(): Task<T, number> | undefined {
    const claim = this.line.peek();
    if (claim === undefined || (this.isStuck && claim.lane!.rank === 0)) return undefined;
    const details = detailsOf(claim);
    if (details.followers?.length) {
      const [value, index, id] = shiftFollower<T>(details);
      const follower = this.feeder.createClaim(value, index, details.key, id);
      [detailsOf(follower).followers, details.followers] = [details.followers, undefined];
      this.feeder.engine.backlog.addBehind(follower, claim);
    }
    return claim as Task<T, number>;
  }

  /** Gives up the claim that `next` gave, so that it can be offered, unless its key is held after all. */
  release(claim: Task): boolean {
    const {backlog} = this.feeder.engine;
    if (claim !== this.line.peek() || detailsOf(claim).followers?.length || backlog.parks(claim))
      return false;
    backlog.take(claim);
    this.size--;
    return true;
  }

  /** Moves the values that follow a claim to `entries`. */
  unload(claim: Task, entries: Entry<T>[]): void {
    const details = detailsOf(claim);
    for (; details.followers?.length; this.size--) entries.push(shiftFollower(details));
  }

  setStuck(isStuck: boolean): void {
    if (isStuck === this.isStuck) return;
    this.isStuck = isStuck;
    if (this.size > 0) this.feeder.engine.backlog.keys.review();
  }

  ready(claim: Task, isAwaited = false): void {
    leaveLine(claim);
    this.line.push(claim, Number(isAwaited));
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
}
