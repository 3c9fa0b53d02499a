// The part of Jest's globals that the tests use, for Mocha.
import {ModernFakeTimers} from '@jest/fake-timers';
import {expect} from 'expect';
import {fn, spyOn} from 'jest-mock';

const {describe, it, before, after} = globalThis;
let count = 0;

// Stryker picks tests by title, so each gets a number.
const withEach = define => {
  const numbered = (title, body) => define(`${title} #${++count}`, body);
  const each = rows => (title, body) =>
    rows.forEach(row => numbered(title, () => body(...(Array.isArray(row) ? row : [row]))));
  return Object.assign(numbered, {each});
};

const config = {fakeTimers: {doNotFake: ['nextTick']}};
const jest = Object.assign(new ModernFakeTimers({global: globalThis, config}), {fn, spyOn});
const limit = title => (/^(random|told nothing)/.test(title) ? 60_000 : 2500);

Object.assign(globalThis, {
  describe: withEach(describe),
  test: withEach((title, body) => it(title, body).timeout(limit(title))),
  beforeAll: before,
  afterAll: after,
  expect,
  jest,
});
