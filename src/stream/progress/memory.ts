// What the display keeps from frame to frame, for each stage or scheduler that it shows.

import {now} from '../../host/clock.js';
import type {SchedulerSnapshot} from '../../scheduler/index.js';

const RATE_WINDOW_MS = 3000;

export class Memory {
  private readonly samples = new Map<unknown, {time: number; value: number}[]>();
  private readonly changes = new Map<unknown, {time: number; value: number}>();
  /** The time of the calls that have ended since the first frame, and the others as they were at the last. */
  private readonly calls = new Map<
    unknown,
    {endedBefore: number; endedMs: number; time: number; running: number; runningMs: number}
  >();

  /** Of a counter, over the last few seconds. */
  rate(subject: unknown, value: number): number {
    const time = now();
    const samples = this.samples.get(subject) ?? [];
    this.samples.set(subject, samples);
    while (samples.length > 1 && time - samples[1]!.time >= RATE_WINDOW_MS) samples.shift();
    samples.push({time, value});
    const oldest = samples[0]!;
    return time > oldest.time
      ? Math.max(0, value - oldest.value) / ((time - oldest.time) / 1000)
      : 0;
  }

  /** For how long a counter has stood still. */
  stillMs(subject: unknown, value: number): number {
    if (this.changes.get(subject)?.value !== value) this.changes.set(subject, {time: now(), value});
    return now() - this.changes.get(subject)!.time;
  }

  /** How long a call has taken on average, or 0 until one has ended. */
  usualMs(subject: unknown, running: SchedulerSnapshot['running'], ended: number): number {
    const runningMs = running.reduce((sum, task) => sum + task.runningMs, 0);
    const present = {time: now(), running: running.length, runningMs};
    const last = this.calls.get(subject) ?? {...present, endedBefore: ended, endedMs: 0};
    const endedMs =
      last.endedMs +
      Math.max(0, last.runningMs + last.running * (present.time - last.time) - runningMs);
    this.calls.set(subject, {...last, ...present, endedMs});
    return ended > last.endedBefore ? endedMs / (ended - last.endedBefore) : 0;
  }
}
