import * as bullmq from 'bullmq';
import {usable} from '../redis/peers.js';

export const {Queue, WaitingError, Worker} = usable(bullmq, 'bullmq', [
  'Queue',
  'WaitingError',
  'Worker',
]);
export type Queue = bullmq.Queue;
