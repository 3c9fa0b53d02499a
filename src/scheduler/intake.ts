// The way into the engine: a new task starts at once, joins the backlog, waits outside for room
// under `maxSize`, or is refused.
// Invariant: tasks that wait outside get in first come, first served.

import {QueueClosedError, QueueFullError} from '../errors/index.js';
import type {Engine} from './engine.js';
import {Line} from './line.js';
import {costOf, type Task} from './task.js';

export class Intake {
  readonly outside = new Line<Task>();

  constructor(
    private readonly engine: Engine,
    private readonly maxSize: number,
  ) {}

  /**
   * A `patient` task waits outside where another would be refused for want of room. A task that
   * starts here runs in the caller's async context.
   */
  submit(task: Task, patient: boolean): void {
    const {engine} = this;
    // The usual way into a busy scheduler, kept short so that V8 can inline it.
    const plain = task.extras === undefined && engine.throttle === undefined && !engine.closed;
    if (plain && engine.slots.taken >= engine.concurrency && this.hasRoom()) engine.queue(task);
    else this.consider(task, patient);
  }

  /** Lets in the first task outside if it may come in. Returns whether it has left the line. */
  admitOne(): boolean {
    if (this.outside.size === 0) return false;
    const {engine} = this;
    const task = this.outside.peek()!;
    const hasRoom = engine.backlog.size < this.maxSize;
    if (engine.turnAway(task)) return true;
    if (!hasRoom && !this.mayStartAtOnce(task)) return false;
    this.outside.remove(task);
    task.client.admitted?.(task);
    if (hasRoom) engine.queue(task);
    else engine.start(task);
    return true;
  }

  private consider(task: Task, patient: boolean): void {
    const {engine} = this;
    if (engine.closed) return engine.drop(task, 'refused', new QueueClosedError());
    if (engine.turnAway(task)) return;
    if ((this.outside.size === 0 || !patient) && this.mayStartAtOnce(task)) {
      engine.start(task);
    } else if (this.hasRoom()) {
      engine.queue(task);
      engine.advance();
    } else if (patient) {
      engine.beginWait(task);
      task.state = 'outside';
      this.outside.push(task, 0);
      engine.advance();
    } else if (engine.slice.spent) {
      // Sharing the event loop must not cost a task its place.
      engine.slice.spent = false;
      engine.advance();
      this.consider(task, patient);
    } else {
      engine.drop(task, 'refused', new QueueFullError(this.maxSize));
    }
  }

  private hasRoom(): boolean {
    return this.outside.size === 0 && this.engine.backlog.size < this.maxSize;
  }

  private mayStartAtOnce(task: Task): boolean {
    const {backlog, throttle} = this.engine;
    if (!this.engine.hasFreeSlot() || task.client.running >= task.client.limit) return false;
    const next = backlog.size > 0 ? backlog.peek() : undefined;
    if (next !== undefined && next.priority >= task.priority) return false;
    if (task.extras?.key !== undefined && !backlog.keys.admits(task)) return false;
    return throttle === undefined || throttle.allows(costOf(task));
  }
}
