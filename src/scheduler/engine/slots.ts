// The places in which attempts run. A slot and its two promise handlers are reused from task to
// task, which saves two closures per task.
// Invariant: a slot is reused only after its function has settled, so a late result can never be
// taken for that of another task.

import {shortLived} from '../../support/short-lived.js';
import type {Permit} from '../limits/limit.js';
import type {Attempt} from './attempt.js';
import type {Task} from './task.js';

/** Most slots kept while idle. */
const SPARE_SLOTS = 64;

type Finish = (slot: Slot, succeeded: boolean, value: unknown) => void;

export class Slot {
  /** Unset while the slot is free, and once it has been given up. */
  task: Task | undefined = undefined;
  context: Attempt | undefined = undefined;
  /** What the attempt holds of the limits. */
  permits: Permit | undefined = undefined;
  nextFree: Slot | undefined = undefined;
  startedAt = 0;
  /** When its attempt started, relative to the others. */
  order = 0;
  /** The function has been called and has not settled. */
  inProgress = false;
  /** Set once the attempt has been asked to stop but is still being waited for. */
  interruption: Error | undefined = undefined;
  readonly onValue: (value: unknown) => void;
  readonly onError: (error: unknown) => void;

  constructor(
    readonly position: number,
    finish: Finish,
  ) {
    this.onValue = shortLived(value => finish(this, true, value));
    this.onError = shortLived(error => finish(this, false, error));
  }
}

export class Slots {
  taken = 0;
  /** Whether a task has come to wait since the latest start, as a child of a running one would. */
  hasNewcomers = false;
  private readonly all: Slot[] = [];
  private starts = 0;
  private firstFree: Slot | undefined = undefined;

  constructor(private readonly finish: Finish) {}

  take(task: Task, context: Attempt, time: number): Slot {
    const slot = this.firstFree ?? this.create(this.all.length);
    this.firstFree = slot.nextFree;
    this.taken++;
    task.client.running++;
    task.slot = slot.position;
    slot.task = task;
    return this.begin(slot, context, time);
  }

  /** For a slot that is taken. */
  begin(slot: Slot, context: Attempt, time: number): Slot {
    slot.context = context;
    slot.startedAt = time;
    slot.order = this.starts++;
    this.hasNewcomers = false;
    return slot;
  }

  /** The slot of a running task. */
  of(task: Task): Slot {
    return this.all[task.slot]!;
  }

  free(slot: Slot): void {
    this.taken--;
    slot.task!.client.running--;
    slot.task = slot.context = slot.interruption = undefined;
    const free = slot.inProgress ? this.create(slot.position) : slot;
    free.nextFree = this.firstFree;
    this.firstFree = free;
  }

  /** Longest-running first. */
  inUse(): Slot[] {
    return this.all.filter(slot => slot.task !== undefined).sort((a, b) => a.order - b.order);
  }

  /** Lets go of what a burst left behind. Only for when none is taken. */
  trim(): void {
    if (this.all.length <= SPARE_SLOTS) return;
    this.all.length = 0;
    this.firstFree = undefined;
  }

  private create(position: number): Slot {
    return (this.all[position] = new Slot(position, this.finish));
  }
}
