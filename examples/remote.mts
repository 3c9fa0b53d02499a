// One pipeline stage on other processes. Start any number of workers, then a caller:
//
//   remote.mjs worker REDIS_URL
//   remote.mjs caller REDIS_URL

import {createHash} from 'node:crypto';
import {showProgress, Superqueue} from 'superqueue';
import {remote, serve} from 'superqueue/remote';

const [role, connection] = process.argv.slice(2);

if (role === 'worker' && connection) {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  const server = serve('digest', digest, {connection, concurrency: 20});
  process.once('SIGINT', () => void server.close());
} else if (role === 'caller' && connection) {
  const digest = remote<string, Buffer>('digest', {connection});
  const digests = Superqueue.from(Array(1000).keys())
    .pipe(n => `text ${n}`)
    .opipe(digest, {name: 'digest', concurrency: 100, timeout: 60_000, retries: 2});
  const stopProgress = showProgress(digests, {total: 1000});
  try {
    const all = await digests.collect().finally(stopProgress);
    console.log(`${all.length} digests, the first ${all[0]!.toString('hex')}`);
  } finally {
    await digest.close();
  }
} else {
  console.error('Usage: remote.mjs worker|caller REDIS_URL');
  process.exitCode = 1;
}
