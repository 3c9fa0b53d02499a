// Whether a one-off task starts at once, joins the backlog, waits for room under `maxSize`, or is
// refused.
// Invariant: tasks that wait for room get in first come, first served.

import {QueueClosedError, QueueFullError} from '../../errors/index.js';
import {PriorityLine} from '../../support/priority-line.js';
import type {Task} from './task.js';

/** What admission asks of the engine. */
export interface Admitter {
  /** Under `maxSize`, of which the tasks of stages take none. */
  readonly hasRoom: boolean;
  readonly maxSize: number;
  readonly isClosed: boolean;
  mayStartAtOnce(task: Task): boolean;
  refuseIfHopeless(task: Task): boolean;
  skipTurn(): boolean;
  renewCallbacks(): void;
  start(task: Task): void;
  queue(task: Task): void;
  awaitRoom(task: Task): void;
  drop(task: Task, outcome: 'refused', error: unknown): void;
  advance(): void;
}

export class Admission {
  readonly awaitingRoom = new PriorityLine<Task>();

  constructor(private readonly engine: Admitter) {}

  decide(task: Task, waitsForRoom: boolean): void {
    const {engine} = this;
    if (engine.isClosed) return engine.drop(task, 'refused', new QueueClosedError());
    if (engine.refuseIfHopeless(task)) return;
    if ((this.awaitingRoom.size === 0 || !waitsForRoom) && engine.mayStartAtOnce(task)) {
      engine.start(task);
    } else if (this.awaitingRoom.size === 0 && engine.hasRoom) {
      engine.queue(task);
      engine.advance();
    } else if (waitsForRoom) {
      engine.awaitRoom(task);
      this.awaitingRoom.push(task, 0);
      engine.advance();
    } else if (engine.skipTurn()) {
      // Sharing the event loop must not cost a task its place.
      this.decide(task, waitsForRoom);
    } else {
      engine.renewCallbacks();
      engine.drop(task, 'refused', new QueueFullError(engine.maxSize));
    }
  }

  /** Lets in the first task that waits for room, if it may. Returns whether it has left the line. */
  admitOne(): boolean {
    if (this.awaitingRoom.size === 0) return false;
    const {engine} = this;
    const task = this.awaitingRoom.peek()!;
    const {hasRoom} = engine;
    if (engine.refuseIfHopeless(task)) return true;
    if (!hasRoom && !engine.mayStartAtOnce(task)) return false;
    this.awaitingRoom.remove(task);
    task.client.admitted?.(task);
    if (hasRoom) engine.queue(task);
    else engine.start(task);
    return true;
  }
}
