// A row for every stage that is connected to a queue.

import {type Feeder, type Hold, holdsOf} from '../../scheduler/index.js';
import type {Activity, Stage, StageChannel} from '../core/stage.js';

export interface StageSnapshot {
  /** The stage's `name` option, or else its operator. A queue that is fed by hand is `queue`. */
  name: string;
  /**
   * `starved` waits for input, `blocked` for its reader. The bottleneck is the last stage that is
   * `working` with values `waiting`.
   */
  state: 'working' | 'starved' | 'blocked' | 'paused' | 'done' | 'failed';
  received: number;
  /** Values passed on. For a final reader, values that it has finished. */
  emitted: number;
  /** Callbacks that are running. For a source, reads that are under way. */
  running: number;
  /** Values in its input. */
  waiting: number;
  /** Values in its outputs. */
  buffered: number;
  /** The buffered values that are in an output with no reader. Nothing limits how many pile up. */
  unread: number;
  /** Values that failed, those taken by `onError` included. */
  failed: number;
  /** For a stage with a journal: the results that came from it. */
  replayed?: number;
  /** Set while a keyed stage has idle slots because every value that it has read waits for a busy key. */
  needsLookahead?: true;
  /** Only while something other than busy slots holds its values back. */
  holds?: Hold[];
}

type AnyChannel = StageChannel<unknown>;
/** What writes to a channel: its stage, or the channel itself if it is fed by hand. */
type Node = Stage | AnyChannel;

const isStage = (node: Node): node is Stage => 'inputs' in node;
const before = (node: Node): Node[] =>
  isStage(node) ? node.inputs.map(input => input.writer ?? input) : [];
const after = (node: Node): Node[] =>
  (isStage(node) ? node.outputs : [node]).flatMap(output => output.reader ?? []);

/** Every connected node, each after those that feed it, and one branch after another. */
function connected(channel: AnyChannel): Node[] {
  const found = new Set<Node>([channel.writer ?? channel]);
  for (const node of found) for (const other of [...before(node), ...after(node)]) found.add(other);
  const unmet = new Map([...found].map(node => [node, before(node).length]));
  const stack = [...found].filter(node => unmet.get(node) === 0).reverse();
  const sorted: Node[] = [];
  for (let node = stack.pop(); node; node = stack.pop()) {
    sorted.push(node);
    for (const next of after(node).reverse()) {
      unmet.set(next, unmet.get(next)! - 1);
      if (unmet.get(next) === 0) stack.push(next);
    }
  }
  return sorted;
}

const held = (channels: readonly AnyChannel[]): number =>
  channels.reduce((sum, channel) => sum + channel.size, 0);

function stateOf(stage: Stage, activity: Activity): StageSnapshot['state'] {
  if (stage.failure && !stage.failure.requested) return 'failed';
  if (stage.isFinished) return 'done';
  const {inputs, outputs} = stage;
  if (activity.paused || (inputs.length > 0 && inputs.every(input => input.paused)))
    return 'paused';
  if (activity.blocked || outputs.some(output => output.full || output.holding)) return 'blocked';
  return activity.occupied || inputs.some(input => input.ready) ? 'working' : 'starved';
}

function describeStage(stage: Stage): StageSnapshot {
  const activity = stage.operator.activity?.() ?? {};
  const pushed = stage.outputs.reduce((sum, output) => sum + output.pushed, 0);
  const {feeder} = activity;
  const due = feeder && feeder.open - feeder.running + (feeder.lookahead?.size ?? 0);
  const holds = feeder && holdsOf(feeder.engine, 10, feeder, due);
  return {
    name: stage.name,
    state: stateOf(stage, activity),
    received: stage.inputs.length > 0 ? stage.received : pushed,
    emitted: stage.outputs.length > 0 ? pushed : (activity.completed ?? stage.received),
    running: activity.running ?? 0,
    waiting: held(stage.inputs),
    buffered: held(stage.outputs),
    unread: held(stage.outputs.filter(output => !output.isRead)),
    failed: stage.failedCount,
    ...(activity.replayed !== undefined && {replayed: activity.replayed}),
    ...(activity.needsLookahead && {needsLookahead: true}),
    ...(holds?.length && {holds}),
  };
}

function describeQueue(channel: AnyChannel): StageSnapshot {
  const {pushed, size, failure} = channel;
  let state: StageSnapshot['state'] = size > 0 ? 'working' : 'starved';
  if (channel.full) state = 'blocked';
  if (channel.paused) state = 'paused';
  if (channel.ended) state = failure && !failure.requested ? 'failed' : 'done';
  return {
    name: 'queue',
    state,
    received: pushed,
    emitted: pushed,
    running: 0,
    waiting: 0,
    buffered: size,
    unread: channel.isRead ? 0 : size,
    failed: 0,
  };
}

export const describeWriter = (channel: AnyChannel): StageSnapshot =>
  channel.writer ? describeStage(channel.writer) : describeQueue(channel);

/** The part of a pipeline's work so far that came from a journal, by the stage that has replayed least. */
export function replayedPart(channel: AnyChannel): number {
  const parts = connected(channel).flatMap(node => {
    const {replayed, completed} = (isStage(node) && node.operator.activity?.()) || {};
    return replayed === undefined || !completed ? [] : [Math.min(1, replayed / completed)];
  });
  return parts.length > 0 ? Math.min(...parts) : 0;
}

export const feederOf = (node: unknown): Feeder<unknown> | undefined =>
  (node as Partial<Stage>).operator?.activity?.().feeder;

/** Keyed by what each row describes, so that rows can be followed while the pipeline grows. */
export const describeAll = (channel: AnyChannel): Map<unknown, StageSnapshot> =>
  new Map(
    connected(channel).map(node => [
      node,
      isStage(node) ? describeStage(node) : describeQueue(node),
    ]),
  );
