export {TimeoutError} from '../errors.js';
export {PriorityQueue} from '../priority-queue.js';
export {PQueue as default} from './p-queue.js';
export type {Options, Queue, QueueAddOptions} from './p-queue.js';
