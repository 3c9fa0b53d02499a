// A real Redis, with workers in processes of their own. Real time passes in these tests, so they wait
// for conditions and put no tight bound on how long those take.

import {Cluster, Redis} from 'ioredis';
import {fork} from 'node:child_process';
import {once} from 'node:events';
import {type AddressInfo, connect, createServer} from 'node:net';
import {resolve} from 'node:path';
import {setTimeout as sleep} from 'node:timers/promises';
import {freePort} from '../../../bench/ports';
import {RedisServer} from '../../../bench/redis-server';
import {remote, serve} from '../../../src/remote';
import {range} from '../../helpers';

export let redis, admin, events, cleanUps;
export const DURABLE = ['--appendonly', 'yes'];

beforeEach(() => {
  events = [];
  cleanUps = [];
});
afterEach(async () => {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
});

export async function startRedis(flags = []) {
  const server = await new RedisServer(flags).start();
  const client = new Redis({
    ...server.connection,
    maxRetriesPerRequest: null,
    retryStrategy: () => 50,
  });
  cleanUps.push(() => (client.disconnect(), server.remove()));
  return [server, client.on('error', () => {})];
}

export async function setUp(flags = []) {
  [redis, admin] = await startRedis(flags);
}

/** Three primaries. Returns their clients, and a `Cluster`. */
export async function startCluster() {
  const nodes = [];
  for (const i of range(3)) {
    const bus = await freePort();
    const [server, client] = await startRedis([
      '--cluster-enabled',
      'yes',
      '--cluster-port',
      `${bus}`,
      '--cluster-announce-ip',
      '127.0.0.1',
    ]);
    await client.cluster(
      'ADDSLOTS',
      ...range(16_384).filter(slot => Math.floor(slot / 5462) === i),
    );
    await nodes[0]?.cluster('MEET', '127.0.0.1', server.connection.port, bus);
    nodes.push(client);
    redis = server;
  }
  for (const node of nodes)
    await until(async () => /cluster_state:ok/.test(await node.cluster('INFO')));
  const cluster = new Cluster([redis.connection], {lazyConnect: true});
  return {nodes, cluster};
}

/** A primary and its replica behind one address. `failOver` swaps them, and leaves connections open. */
export async function startPair() {
  const flags = ['--repl-diskless-sync-delay', '0'];
  const [[primary, first], [replica, second]] = [await startRedis(flags), await startRedis(flags)];
  await second.replicaof('127.0.0.1', primary.connection.port);
  await until(async () => /master_link_status:up/.test(await second.info('replication')));
  let target = primary;
  const sockets = [];
  const proxy = createServer(socket => {
    const onward = connect(target.connection);
    sockets.push(socket, onward);
    for (const [from, to] of [
      [socket, onward],
      [onward, socket],
    ])
      from
        .setNoDelay()
        .on('error', () => to.destroy())
        .pipe(to);
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  cleanUps.push(() => (proxy.close(), sockets.forEach(socket => socket.destroy())));
  redis = {connection: {host: '127.0.0.1', port: (proxy.address() as AddressInfo).port}};
  admin = second;
  return async function failOver() {
    await first.call('FAILOVER');
    await until(async () => /role:master/.test(await second.info('replication')));
    target = replica;
  };
}

export async function until(condition) {
  for (let waited = 0; !(await condition()); waited += 20) {
    if (waited > 60_000) throw new Error(`Gave up waiting for ${condition}`);
    await sleep(20);
  }
}
export const seen = name => events.filter(({event}) => event === name);
export const tags = name => seen(name).map(({tag}) => tag);
export const waitingJobs = () => admin.zcard('bull:test:prioritized');
export const jobKeys = () => admin.keys('bull:test:????????-*');

export async function launch(file, options) {
  const child = fork(resolve(__dirname, file), [
    JSON.stringify({connection: redis.connection, ...options}),
  ]);
  child.exited = once(child, 'exit');
  cleanUps.push(() => (child.kill('SIGKILL'), child.exited));
  await once(child, 'message');
  return child.on('message', message => events.push(message));
}
export const worker = (options = {}) => launch('worker.mjs', options);

export function caller(options = {}) {
  const call = remote('test', {connection: redis.connection, ...options});
  cleanUps.push(call.close);
  return call;
}

/** A worker in this process. `errors` are what its `onError` has heard. */
export function server(handler, options = {}) {
  const errors = [];
  const made = serve('test', handler, {
    connection: redis.connection,
    onError: error => errors.push(error),
    ...options,
  });
  cleanUps.push(() => made.close({abort: true}));
  return Object.assign(made, {errors});
}
