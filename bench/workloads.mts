import {http} from './http.mjs';
import {map, pipeline} from './streams.mjs';
import type {Workload} from './support.mjs';
import {abort, burst, cancel, guarded, priority, setPriority, steady} from './tasks.mjs';

/** Those that run beside peers. */
export const raced = {steady, burst, priority, guarded, map, pipeline};

export const workloads: Record<string, Workload> = {...raced, http, abort, cancel, setPriority};
