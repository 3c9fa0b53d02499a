// A redis-server of one's own on a free loopback port, for the benchmark and the live tests.

import {type ChildProcess, spawn} from 'node:child_process';
import {once} from 'node:events';
import {mkdtempSync, rmSync} from 'node:fs';
import {tmpdir} from 'node:os';
import {join} from 'node:path';
import {freePort} from './ports.js';

export class RedisServer {
  readonly connection = {host: '127.0.0.1', port: 0};
  private readonly folder = mkdtempSync(join(tmpdir(), 'superqueue-redis-'));
  private child: ChildProcess | undefined;

  constructor(private readonly flags: string[] = []) {}

  /** Starts it, or starts it again on the same port. */
  async start(): Promise<this> {
    this.connection.port ||= await freePort();
    const place = [
      '--bind',
      '127.0.0.1',
      '--port',
      `${this.connection.port}`,
      '--dir',
      this.folder,
    ];
    const child = (this.child = spawn('redis-server', [...place, '--save', '', ...this.flags]));
    await new Promise<void>((resolve, reject) => {
      let log = '';
      child.stdout.on('data', text => (log += text).includes('Ready to accept') && resolve());
      child.on('error', cause => reject(new Error('Is redis-server installed?', {cause})));
      child.on('exit', () => reject(new Error(log)));
    });
    return this;
  }

  signal(name: NodeJS.Signals): void {
    this.child!.kill(name);
  }

  async kill(): Promise<void> {
    const {child} = this;
    this.child = undefined;
    if (child?.kill('SIGKILL')) await once(child, 'exit');
  }

  async remove(): Promise<void> {
    await this.kill();
    rmSync(this.folder, {recursive: true});
  }
}
