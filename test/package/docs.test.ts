import {existsSync, readFileSync} from 'node:fs';
import {dirname, join} from 'node:path';
import {node, root} from './run';
import {compile, pages, samples, save} from './samples';

const ofKind = wanted => samples.filter(({kind}) => kind === wanted);

test('the samples, and the type tests, compile', async () => {
  const files = samples.map(({name, code}) => save(`${name}.mts`, code));
  const flags =
    '--ignoreConfig --noEmit --strict --skipLibCheck --module node16 --target es2022 --types node,jest';
  const args = [
    'node_modules/typescript/bin/tsc',
    ...flags.split(' '),
    ...files,
    'test/package/fixtures/types.mts',
  ];
  expect(await node(args)).toEqual({code: 0, stdout: '', stderr: ''});
});

test.concurrent.each(ofKind('program'))('$name prints what it says', async sample => {
  expect(await node([compile(sample)])).toMatchObject({code: 0, stdout: sample.output});
});

test.each(ofKind('jest'))('$name passes in a Jest project of its own', async sample => {
  const config = JSON.stringify({
    rootDir: dirname(compile(sample)),
    transform: {},
    moduleNameMapper: {'^superqueue$': root},
  });
  const {code, stderr} = await node(['node_modules/jest/bin/jest.js', '--config', config]);
  expect([code, stderr]).toEqual([0, expect.stringMatching(/Tests: +\d+ passed/)]);
});

test('links lead somewhere', () => {
  const targets = pages.flatMap(page =>
    [...readFileSync(join(root, page), 'utf8').matchAll(/\]\((?!https?:)([^)#]+)/g)].map(
      ([, link]) => join(root, dirname(page), link),
    ),
  );
  expect(targets.length).toBeGreaterThan(pages.length);
  expect(targets.filter(target => !existsSync(target))).toEqual([]);
});
