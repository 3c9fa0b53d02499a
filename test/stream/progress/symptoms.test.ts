// The manual shows each of these as the display does.

import {readFileSync} from 'node:fs';
import {showProgress} from '../../../src';
import {advance, useFakeTimers} from '../../helpers';
import {symptoms} from './symptoms';

useFakeTimers();
beforeEach(() => void jest.spyOn(Math, 'random').mockReturnValue(0.5));
afterEach(() => void jest.restoreAllMocks());

test.each(Object.entries(symptoms))('%s', async (_, begin) => {
  const write = jest.fn();
  const stop = showProgress(begin(), {output: {isTTY: true, columns: 100, write}});
  await advance(20_000);
  stop();
  const frame = write.mock.lastCall[0].split('[J')[1].replace('20s elapsed\n', '');
  expect(readFileSync('docs/progress.md', 'utf8').includes(frame)).toBe(true);
});
