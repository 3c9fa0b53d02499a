// Loaded first, so that a missing optional peer gets a message that says what to do.
/* eslint-disable @typescript-eslint/no-require-imports */

try {
  if (typeof require === 'function') {
    require('ioredis');
    require('bullmq');
  }
} catch (cause) {
  if ((cause as {code?: string}).code !== 'MODULE_NOT_FOUND') throw cause;
  throw new Error('superqueue/remote needs two more packages. Run: npm install bullmq ioredis', {
    cause,
  });
}

export {};
