// How stopping travels through a pipeline. Loops, not recursion, so that any length will do.

import type {Channel, Wakeable} from './channel.js';
import {Failure} from './failure.js';

/** A stage, as far as stopping goes. */
export interface Stoppable extends Wakeable {
  readonly inputs: readonly AnyChannel[];
  readonly outputs: readonly AnyChannel[];
  readonly isOpen: boolean;
  readonly failure: Failure | undefined;
  readonly isWindingDown: boolean;
  everyOutput(holds: (output: AnyChannel) => boolean): boolean;
  halt(cause: unknown, failure?: Failure): void;
  /** Returns the pipelines that it reads as sources, which have to wind down too. */
  windDown(): readonly AnyChannel[];
}

type AnyChannel = Channel<unknown, Stoppable>;

/** Nobody wants these channels' values any more. A fork stops only when no branch is left. */
export function stopUpstream(channels: readonly AnyChannel[], cause: unknown): void {
  const pending = [...channels];
  for (const channel of pending) {
    channel.stop(cause);
    for (const input of haltIfUnwanted(channel.writer, cause)) pending.push(input);
  }
}

/** Returns the inputs of the stage if it has just been halted. */
function haltIfUnwanted(stage: Stoppable | undefined, cause: unknown): readonly AnyChannel[] {
  if (!stage?.isOpen || !stage.everyOutput(output => output.ended)) return [];
  stage.halt(cause);
  return stage.inputs;
}

/** Ends a channel after its buffered values. If a stage feeds it, that has nowhere to write. */
export function endDirectly(channel: AnyChannel, failure?: Failure): void {
  channel.end(failure);
  failure?.review();
  stopUpstream(haltIfUnwanted(channel.writer, failure?.error), failure?.error);
}

/** Stops a channel and everything that is connected to it downstream, now, and then upstream. */
export function cancel(origin: AnyChannel, error: Error): void {
  const cancellation = new Failure(error, true);
  const downstream = new Set([origin]);
  const upstream = [origin];
  for (const channel of downstream) {
    if (channel.failure?.requested) continue;
    // An error that came first is still the one to report.
    const failure = channel.failure ?? channel.writer?.failure ?? cancellation;
    channel.stop(error, failure);
    const {reader} = channel;
    if (reader === undefined) continue;
    reader.halt(error, failure);
    for (const input of reader.inputs) upstream.push(input);
    for (const output of reader.outputs) downstream.add(output);
  }
  stopUpstream(upstream, error);
}

/** `stop()`: closes the sources that lead to a channel, and has the stages in between finish what runs. */
export function windDown(origin: AnyChannel): void {
  const isSpent = (output: AnyChannel): boolean => output.isWindingDown || output.ended;
  const channels = new Set([origin]);
  for (const channel of channels) {
    const {writer} = channel;
    channel.isWindingDown = true;
    if (channel !== origin) channel.setPaused(false);
    if (writer?.isWindingDown) continue;
    if (writer !== undefined && !writer.everyOutput(isSpent)) {
      // The fork goes on without this branch, unless the others are stopped in the same breath.
      void Promise.resolve().then(() =>
        writer.isWindingDown || writer.everyOutput(isSpent) ? windDown(channel) : channel.end(),
      );
      continue;
    }
    const before = writer === undefined ? [] : [...writer.inputs, ...writer.windDown()];
    for (const input of before) channels.add(input);
    if (before.length > 0) continue;
    channel.stop(undefined, channel.failure ?? writer?.failure);
    writer?.halt(undefined);
  }
}

/** A failure that has happened upstream of these channels and is still on its way down. */
export function failureUpstream(channels: readonly AnyChannel[]): Failure | undefined {
  const pending = new Set(channels);
  for (const channel of pending) {
    const failure = channel.failure ?? channel.writer?.failure;
    if (failure !== undefined) return failure;
    if (!channel.ended) channel.writer?.inputs.forEach(input => pending.add(input));
  }
  return undefined;
}
