// A worker process. Its handler does what the input says, and it reports to its parent.
import {setTimeout as sleep} from 'node:timers/promises';

const {released, ...options} = JSON.parse(process.argv[2]);
const {serve} = released
  ? (await import(`../../../build/released/${released}/index.cjs`)).default.remote
  : await import('superqueue/remote');

const tell = (event, input, attempt) =>
  process.connected && process.send({event, tag: input?.tag, at: Date.now(), attempt});

async function handle(input, {signal, attempt}) {
  tell('start', input, attempt);
  if (input?.block) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, input.block);
  signal.addEventListener('abort', () => tell('abort', input));
  if (input?.sleep) await sleep(input.sleep, undefined, {signal});
  if (input?.hangOnce && attempt === 1) await new Promise(() => {});
  if (input?.die) process.kill(process.pid, 'SIGKILL');
  if (input?.fail)
    throw Object.assign(new TypeError('failed', {cause: new Error('because')}), {code: 'E_TEST'});
  tell('end', input);
  return input?.unsendable ? () => {} : input;
}

const server = serve('test', handle, {onError() {}, ...options});
process.on('message', options =>
  server.close(options).then(() => process.connected && process.disconnect()),
);
process.send({event: 'ready'});
