// The live display. It only samples counters that stages keep anyway, so it costs a pipeline
// nothing while it is off.

import {now} from '../../host/clock.js';
import {repeatInBackground} from '../../host/event-loop.js';
import {canRedraw, type Output, standardError} from '../../host/terminal.js';
import {Scheduler} from '../../scheduler/index.js';
import {
  checkAmount,
  checkFunction,
  checkOptions,
  optional,
  wrongType,
} from '../../support/check.js';
import {Superqueue} from '../superqueue.js';
import {Memory} from './memory.js';
import {describeAll, replayedPart} from './snapshot.js';
import {bar, clip, count, duration, table} from './table.js';
import {type View, viewPipeline, viewScheduler} from './views.js';

export interface ProgressOptions {
  /** How many values this queue will get, or tasks this scheduler will process. Adds a bar. */
  total?: number | undefined;
  /** Default: standard error, or the console where there is none. */
  output?: Output | undefined;
}

const FRAME_MS = 200;
const LOG_LINE_MS = 5000;

function viewer(target: unknown, memory: Memory): () => View {
  if (target instanceof Scheduler) return () => viewScheduler(target, memory);
  const channel = Superqueue.channelOf(target);
  if (channel === undefined) throw wrongType('target', 'a Superqueue or a Scheduler', target);
  return () =>
    viewPipeline(
      describeAll(channel),
      channel.pushed - channel.values.length,
      replayedPart(channel),
      memory,
    );
}

class Display {
  private readonly memory = new Memory();
  private readonly look: () => View;
  private readonly startedAt = now();
  private loggedAt = this.startedAt;
  /** The height of the frame that is on the screen. */
  private height = 0;

  constructor(
    target: unknown,
    private readonly total: number | undefined,
    private readonly output: Output,
  ) {
    this.look = viewer(target, this.memory);
    this.memory.rate(this, this.look().worked);
  }

  /** Returns whether this was the last frame. */
  update(isLast: boolean): boolean {
    const view = this.look();
    const speed = this.memory.rate(this, view.worked);
    isLast ||= view.isOver;
    if (canRedraw(this.output)) this.draw(view, speed);
    else if (isLast || now() - this.loggedAt >= LOG_LINE_MS) this.log(view, speed);
    return isLast;
  }

  private log(view: View, speed: number): void {
    this.loggedAt = now();
    this.output.write(`${[this.summary(view, speed), view.brief, ...view.notes].join(' | ')}\n`);
  }

  /** A frame must neither wrap nor scroll, or the next could not be drawn over it. */
  private draw(view: View, speed: number): void {
    const width = (this.output.columns || 80) - 1;
    let summary = this.summary(view, speed);
    const room = Math.min(30, width - summary.length - 1);
    if (this.total !== undefined && room >= 5)
      summary = `${bar(this.fraction(view), room)} ${summary}`;
    const footer = [...view.notes.slice(0, 4), summary];
    let rows = table(view.columns, width);
    const fit = Math.max(2, (this.output.rows || 24) - footer.length - 1);
    if (rows.length > fit) {
      const shown = rows.filter((row, i) => i < fit - 2 || /BOTTLENECK|HELD/.test(row));
      rows = [...shown, `… ${rows.length - shown.length} more`];
    }
    const lines = [...rows, ...footer].map(line => `${clip(line, width)}\n`);
    this.output.write((this.height > 0 ? `\x1b[${this.height}A\r\x1b[J` : '') + lines.join(''));
    this.height = lines.length;
  }

  private fraction({completed}: View): number {
    return this.total ? Math.min(1, completed / this.total) : 1;
  }

  private summary(view: View, speed: number): string {
    const elapsed = `${duration(now() - this.startedAt)} elapsed`;
    if (this.total === undefined) return elapsed;
    const remaining = this.total - view.completed;
    const time =
      remaining > 0 && speed > 0 ? `${duration((remaining / speed) * 1000)} left` : elapsed;
    const percent = Math.floor(this.fraction(view) * 100);
    return `${percent}% ${count(view.completed)}/${count(this.total)}, ${time}`;
  }
}

/**
 * Shows what a pipeline or a scheduler is doing: a live table on a terminal, an occasional plain
 * line elsewhere. It never keeps the process alive, and stops by itself when a pipeline is over.
 *
 * @returns A function that prints the final state and stops the display.
 */
export function showProgress<T>(
  target: Superqueue<T> | Scheduler,
  options: ProgressOptions = {},
): () => void {
  const total = optional(checkAmount, 'total', checkOptions(options, ['total', 'output']).total);
  const {output = standardError()} = options;
  checkFunction('output.write', output?.write);
  const display = new Display(target, total, output);
  let stopped = false;
  const update = (isLast: boolean): void => {
    if (stopped) return;
    try {
      stopped = display.update(isLast);
    } catch {
      stopped = true; // An output that has gone away is no reason to stop the work.
    }
    if (stopped) stopFrames?.();
  };
  const stopFrames = repeatInBackground(FRAME_MS, () => update(false));
  return () => update(true);
}
