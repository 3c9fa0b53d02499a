import {node} from '../package/run';

let found;
beforeAll(async () => (found = JSON.parse((await node(['test/http/clients.mjs'])).stdout)));

test.each(['fetch', 'openai', 'anthropic', 'axios', 'got', 'ky'])(
  'the real errors of %s are understood',
  client => {
    expect(found[client]).toEqual({
      limited: 'retry, slow down, pause 2000',
      overloaded: 'retry, slow down',
      github: 'retry, slow down, pause 3000',
      tomorrow: 'give up',
      // ky leaves the body unread, and only the body says so.
      quota: client === 'ky' ? 'retry, slow down' : 'give up',
      failing: 'retry',
      missing: 'give up',
      reset: 'retry',
      cut: 'retry',
      cutAtClose: 'retry',
      cloudflare: 'retry',
      tooLarge: client === 'ky' ? 'retry, slow down' : 'give up',
      timeout: 'retry',
      abort: 'give up',
      refused: 'retry',
    });
  },
);

test('through limitedFetch the caller sees what bare fetch gives for random requests', async () => {
  expect(await node(['--expose-gc', 'test/http/differential.mjs'])).toMatchObject({code: 0});
});
