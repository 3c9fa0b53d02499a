/* eslint-disable @typescript-eslint/no-require-imports */

import {checkPeers} from '../redis/peers.js';

checkPeers('superqueue/budget', 'ioredis', () => [require('ioredis')]);
