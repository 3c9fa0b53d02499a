/* eslint-disable @typescript-eslint/no-require-imports */

import {checkPeers} from '../redis/peers.js';

checkPeers('superqueue/remote', 'bullmq ioredis', () => [require('ioredis'), require('bullmq')]);
