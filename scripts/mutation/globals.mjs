// The part of Jest's globals that the tests use. Tests are collected, so that any of them can be run alone.
import {ModernFakeTimers} from '@jest/fake-timers';
import {expect} from 'expect';
import {ModuleMocker} from 'jest-mock';
import {createHash} from 'node:crypto';
import {format, inspect} from 'node:util';

const mocker = new ModuleMocker(globalThis);
const config = {fakeTimers: {doNotFake: ['nextTick']}};
const jest = Object.assign(new ModernFakeTimers({global: globalThis, config}), {
  fn: mocker.fn.bind(mocker),
  spyOn: mocker.spyOn.bind(mocker),
  restoreAllMocks: mocker.restoreAllMocks.bind(mocker),
});

let [tests, suites] = [[], []];

const withEach = define =>
  Object.assign((title, body) => define(title, body, String(body)), {
    each: rows => (title, body) => {
      for (const row of rows) {
        const values = Array.isArray(row) ? row : [row];
        const shown = values.slice(0, title.split('%').length - 1);
        const text = values.map(each => (typeof each === 'function' ? each : inspect(each)));
        define(format(title, ...shown), () => body(...values), `${body}${text}`);
      }
    },
  });

function describe(title, body) {
  suites.push({title, beforeEach: [], afterEach: []});
  body();
  suites.pop();
}

function test(title, body, text) {
  const around = [...suites];
  const digest = createHash('sha1').update(text.replace(/\n +at .*|(?<=[a-z])\d+/gi, ''));
  tests.push({
    name: `${around.map(suite => suite.title).join(' › ')} › ${title.split('\n')[0]} (${digest.digest('hex').slice(0, 6)})`,
    async run() {
      for (const hook of around.flatMap(suite => suite.beforeEach)) await hook();
      await body();
    },
    async cleanUp() {
      for (const hook of around.toReversed().flatMap(suite => suite.afterEach)) await hook();
      jest.useRealTimers();
      mocker.restoreAllMocks();
    },
  });
}

const hook = name => body => suites.at(-1)[name].push(body);

Object.assign(globalThis, {
  describe: withEach(describe),
  test: withEach(test),
  beforeEach: hook('beforeEach'),
  afterEach: hook('afterEach'),
  beforeAll: hook('beforeEach'),
  afterAll() {}, // These only remove files, and the runner does that.
  expect,
  jest,
});

/** The tests that `load` defines. */
export function collect(load) {
  [tests, suites] = [[], []];
  load();
  return tests;
}
