// nginx and HAProxy on loopback, each with a limit, in front of a backend that can misbehave.

import {spawn} from 'node:child_process';
import {once} from 'node:events';
import {chmodSync, mkdtempSync, rmSync, writeFileSync} from 'node:fs';
import {createServer} from 'node:http';
import {connect} from 'node:net';
import {tmpdir} from 'node:os';
import {join} from 'node:path';
import {setTimeout as sleep} from 'node:timers/promises';
import {freePort} from '../ports.js';

export const CALL_MS = 200;
const OUTAGE = {afterMs: 15_000, ms: 40_000};

export interface Proxy {
  /** The exact limit, as p-queue's options. */
  readonly told: {concurrency?: number; intervalCap?: number; interval?: number};
  readonly refusal: number;
  command(folder: string, port: number, backend: number): [string, ...string[]];
}

const nginx =
  (zone: string, limit: string): Proxy['command'] =>
  (folder, port, backend) => {
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
    writeFileSync(
      join(folder, 'nginx.conf'),
      `daemon off; master_process off; pid ${folder}/pid; events {}
      http {
        access_log off; ${temporary.map(name => `${name}_temp_path ${folder};`).join(' ')} ${zone}
        server { listen 127.0.0.1:${port}; location / { ${limit} proxy_pass http://127.0.0.1:${backend}; } }
      }`,
    );
    return ['nginx', '-p', folder, '-e', 'stderr', '-c', join(folder, 'nginx.conf')];
  };

const haproxy =
  (limit: number, seconds: number): Proxy['command'] =>
  (folder, port, backend) => {
    const lines = [
      ...['defaults', 'mode http', 'retries 0'],
      ...['timeout connect 1s', 'timeout client 60s', 'timeout server 60s'],
      ...['listen limited', `bind 127.0.0.1:${port}`],
      `stick-table type ip size 10 expire 5m store http_req_rate(${seconds}s)`,
      'http-request track-sc0 src',
      `http-request deny deny_status 429 if { sc_http_req_rate(0) gt ${limit} }`,
      `server one 127.0.0.1:${backend}`,
    ];
    writeFileSync(join(folder, 'haproxy.cfg'), `${lines.join('\n')}\n`);
    return ['haproxy', '-db', '-f', join(folder, 'haproxy.cfg')];
  };

/** Each allows about 40 requests a second. */
export const PROXIES: Record<string, Proxy> = {
  'nginx limit_req': {
    told: {intervalCap: 10, interval: 250},
    refusal: 503,
    command: nginx(
      'limit_req_zone $server_port zone=z:1m rate=40r/s;',
      'limit_req zone=z burst=20 nodelay;',
    ),
  },
  'nginx limit_conn': {
    told: {concurrency: 8},
    refusal: 503,
    command: nginx('limit_conn_zone $server_port zone=z:1m;', 'limit_conn z 8;'),
  },
  // Its estimate of the rate refuses bursts, so the starts are spread.
  'HAProxy stick-table': {
    told: {intervalCap: 2, interval: 51},
    refusal: 429,
    command: haproxy(400, 10),
  },
};

export const SLOW_PROXIES: Record<string, Proxy> = {
  'nginx, 15 a minute': {
    told: {intervalCap: 1, interval: 4050},
    refusal: 503,
    command: nginx('limit_req_zone $server_port zone=z:1m rate=15r/m;', 'limit_req zone=z;'),
  },
  'HAProxy, 15 a minute': {
    told: {intervalCap: 1, interval: 4200},
    refusal: 429,
    command: haproxy(15, 60),
  },
};

export const BACKENDS = ['healthy', 'flaky', 'hopeless addresses', 'away for 40 s'] as const;
export type Backend = (typeof BACKENDS)[number];

export const isHopeless = (backend: Backend, task: number): boolean =>
  backend === 'hopeless addresses' && task % 100 === 37;

async function untilListening(port: number): Promise<void> {
  for (let tries = 1; ; tries++) {
    const socket = connect(port, '127.0.0.1');
    try {
      return void (await once(socket, 'connect'));
    } catch (error) {
      if (tries === 100) throw error;
      await sleep(50);
    } finally {
      socket.destroy();
    }
  }
}

/** The backend's own replies have the header `x-backend`. */
export async function startServers(
  proxy: Proxy,
  backend: Backend,
): Promise<{origin: string; stop(): Promise<void>}> {
  const server = createServer((request, response) => {
    const fails =
      isHopeless(backend, Number(request.url!.slice(1))) ||
      (backend === 'flaky' && Math.random() < 0.05);
    response.writeHead(fails ? 503 : 200, {'x-backend': 'yes'});
    setTimeout(() => response.end(request.url), fails ? 0 : CALL_MS * (0.5 + Math.random()));
  });
  const backendPort = await freePort();
  const listen = (): unknown => server.listen(backendPort, '127.0.0.1');
  const leave = (): void => server.close().closeAllConnections();
  listen();

  const folder = mkdtempSync(join(tmpdir(), 'superqueue-proxy-'));
  chmodSync(folder, 0o755);
  const port = await freePort();
  const [command, ...args] = proxy.command(folder, port, backendPort);
  const child = spawn(command, args, {
    stdio: 'ignore',
    env: {PATH: `${process.env['PATH']}:/usr/sbin`},
  });
  await once(child, 'spawn').catch(cause => {
    throw new Error('Run: apt-get install nginx-light haproxy', {cause});
  });
  await untilListening(port);
  const timers =
    backend === 'away for 40 s'
      ? [setTimeout(leave, OUTAGE.afterMs), setTimeout(listen, OUTAGE.afterMs + OUTAGE.ms)]
      : [];
  return {
    origin: `http://127.0.0.1:${port}`,
    async stop() {
      timers.forEach(clearTimeout);
      leave();
      if (child.kill()) await once(child, 'exit');
      rmSync(folder, {recursive: true});
    },
  };
}
