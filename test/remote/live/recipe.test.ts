import Database from 'libsql';
import {mkdtempSync, rmSync} from 'node:fs';
import {tmpdir} from 'node:os';
import {join} from 'node:path';
import {range} from '../../helpers';
import {node, startNode} from '../../package/run';
import {compile, samples} from '../../package/samples';
import {admin, cleanUps, redis, setUp, until} from './world';

test('the consumer of a Redis stream loses nothing to SIGKILL', async () => {
  await setUp();
  const folder = mkdtempSync(join(tmpdir(), 'superqueue-'));
  cleanUps.push(() => rmSync(folder, {recursive: true}));
  const texts = range(20_000).map(n => (n % 97 === 0 ? 'bad' : `${n % 5}`));
  const ids = await Promise.all(texts.map(text => admin.xadd('orders', '*', 'amount', text)));
  const env = {
    ...process.env,
    REDIS_URL: `redis://127.0.0.1:${redis.connection.port}`,
    DATABASE: join(folder, 'orders.db'),
  };
  const program = compile(samples.find(({code}) => code.includes('xreadgroup')));
  for (const dead of [5, 30, 60]) {
    const {child, ended} = startNode([program], {env});
    await until(async () => (await admin.xlen('orders:dead')) > dead);
    child.kill('SIGKILL');
    expect((await ended).stdout).toBe('');
  }
  expect((await node([program], {env})).stdout).toBe('0 unacknowledged\n');
  const saved = new Database(env.DATABASE)
    .prepare('SELECT id FROM orders ORDER BY rowid')
    .pluck()
    .all();
  expect(saved).toEqual(ids.filter((_, n) => Number(texts[n]) > 0));
});
