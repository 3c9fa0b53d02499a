import {existsSync, mkdtempSync, readFileSync, rmSync} from 'node:fs';
import {tmpdir} from 'node:os';
import {dirname, join} from 'node:path';
import {node, root} from './run';
import {compile, pages, samples, save} from './samples';

const folder = mkdtempSync(join(tmpdir(), 'superqueue-'));
afterAll(() => rmSync(folder, {recursive: true}));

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
  expect(await node([compile(sample)], {cwd: mkdtempSync(join(folder, 'sample-'))})).toMatchObject({
    code: 0,
    stdout: sample.output,
  });
});

test('the recipe for shutting down cancels calls that outlast its deadline, and ends cleanly', async () => {
  const {code} = samples.find(({code}) => /SIGTERM[^]*answers\.cancel/.test(code));
  const slow = code.replace('sleep(1000,', 'sleep(n < 3 ? 0 : 1e6,').replace('10_000', '200');
  expect(await node([compile({name: 'slow-shutdown', code: slow, kind: 'program'})])).toEqual({
    code: 0,
    stdout: 'Cancelled the calls that were still running\n3\n',
    stderr: '',
  });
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

test('links lead to a file, and to a heading in it', () => {
  const links = pages.flatMap(page =>
    [...readFileSync(join(root, page), 'utf8').matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].map(
      ([, file, anchor]) => [file ? join(root, dirname(page), file) : join(root, page), anchor],
    ),
  );
  const anchorsOf = file =>
    [...readFileSync(file, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const isBroken = ([file, anchor]) =>
    !existsSync(file) || (anchor && !anchorsOf(file).includes(anchor));
  expect(links.length).toBeGreaterThan(pages.length);
  expect(links.filter(isBroken)).toEqual([]);
});
