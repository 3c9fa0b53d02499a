export type {RunFunction, TaskOptions} from '../types.js';
export {PQueue as default} from './p-queue.js';
export {PriorityQueue, TimeoutError} from './rules.js';
export type {Options, Queue, QueueAddOptions} from './types.js';
