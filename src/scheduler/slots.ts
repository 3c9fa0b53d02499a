// The places in which attempts run. A slot and its two promise handlers are reused from task to
// task, which saves two closures per task.
// Invariant: a slot is reused only after its function has settled, so a late result can never be
// taken for that of another task.

import type {Context} from './context.js';
import type {Task} from './task.js';

/** Free slots kept while idle. */
const SPARE_SLOTS = 64;

type Finish = (slot: Slot, succeeded: boolean, value: unknown) => void;

export class Slot {
  /** Unset while the slot is free, and once it has been given up. */
  task: Task | undefined = undefined;
  context: Context | undefined = undefined;
  startedAt = 0;
  /** The function has been called and has not settled. */
  inProgress = false;
  /** Set once the attempt has been asked to stop but is still being waited for. */
  interruption: Error | undefined = undefined;
  readonly onValue: (value: unknown) => void;
  readonly onError: (error: unknown) => void;

  constructor(
    public position: number,
    finish: Finish,
  ) {
    this.onValue = value => finish(this, true, value);
    this.onError = error => finish(this, false, error);
  }
}

export class Slots {
  /** The first `taken` of `slots` are in use and the rest are free. */
  taken = 0;
  private readonly slots: Slot[] = [];

  constructor(private readonly finish: Finish) {}

  take(task: Task): Slot {
    if (this.taken === this.slots.length) this.slots.push(new Slot(this.taken, this.finish));
    const slot = this.slots[this.taken++]!;
    slot.task = task;
    task.client.running++;
    return slot;
  }

  free(slot: Slot): void {
    slot.task!.client.running--;
    slot.task = slot.context = slot.interruption = undefined;
    const {slots} = this;
    const last = slots[--this.taken]!;
    last.position = slot.position;
    slots[slot.position] = last;
    slot.position = this.taken;
    slots[this.taken] = slot.inProgress ? new Slot(this.taken, this.finish) : slot;
  }

  inUse(): Slot[] {
    return this.slots.slice(0, this.taken);
  }

  /** Lets go of what a burst left behind. Only for when none is taken. */
  trim(): void {
    if (this.slots.length > SPARE_SLOTS) this.slots.length = SPARE_SLOTS;
  }
}
