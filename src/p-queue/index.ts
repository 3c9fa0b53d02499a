export {AbortError, TimeoutError} from './errors.js';
export {PQueue as default} from './p-queue.js';
export {PriorityQueue} from './priority-queue.js';
export type {DefaultAddOptions, Options, Queue, QueueAddOptions} from './types.js';
