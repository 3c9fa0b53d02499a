import {execFileSync} from 'node:child_process';
import {once} from 'node:events';
import {mkdtempSync, readFileSync, rmSync} from 'node:fs';
import {tmpdir} from 'node:os';
import {join} from 'node:path';
import {seeded} from '../../bench/jobs/virtual-time';
import {range, sleep} from '../helpers';
import {node, root, startNode} from '../package/run';

const folder = mkdtempSync(join(tmpdir(), 'superqueue-'));
afterAll(() => rmSync(folder, {recursive: true}));

const job = (name, ...rest) => [
  'test/journal/job.mjs',
  join(folder, name),
  join(folder, `${name}.calls`),
  ...rest.map(String),
];
const callsOf = name =>
  readFileSync(join(folder, `${name}.calls`), {encoding: 'utf8', flag: 'a+'})
    .split('\n')
    .slice(0, -1);
const expected = size => `${range(size).map(n => (n % 3 ? n : [n, n]))}\n`;

test('a job that is killed at 30 random moments ends as an unbroken one, repeating only what ran', async () => {
  const random = seeded(1);
  const repeats = () => callsOf('killed').length - new Set(callsOf('killed')).size;
  const unbroken = node(job('unbroken', 6000));
  for (let kill = 0; kill < 30; kill++) {
    const before = repeats();
    const {child, ended} = startNode(job('killed', 6000), {
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    });
    // The first few land anywhere, the making of the file included, and the rest in the work.
    if (kill >= 5) await once(child, 'message');
    await sleep(random() * (kill < 5 ? 200 : 130));
    child.kill('SIGKILL');
    expect(await ended).toEqual({code: null, stdout: '', stderr: ''});
    expect(repeats() - before).toBeLessThanOrEqual(4);
  }
  expect(callsOf('killed').length).toBeGreaterThan(100);
  expect([(await node(job('killed', 6000))).stdout, (await unbroken).stdout]).toEqual([
    expected(6000),
    expected(6000),
  ]);
  expect(repeats()).toBeLessThanOrEqual(30 * 4);
});

test('several processes make and use one journal at once', async () => {
  const outputs = await Promise.all(range(4).map(() => node(job('shared', 500))));
  expect(outputs.map(({stdout}) => stdout)).toEqual(range(4).map(() => expected(500)));
  const {length} = callsOf('shared');
  await node(job('shared', 500));
  expect(callsOf('shared')).toHaveLength(length);
});

test('when the file can grow no more the job stops, and goes on once it can', async () => {
  const args = [
    '-c',
    'ulimit -f 400; exec "$@"',
    'bash',
    process.execPath,
    ...job('full', 300, 5000),
  ];
  expect(execFileSync('bash', args, {cwd: root, encoding: 'utf8'})).toMatch(
    /^ERR_JOURNAL_IO Cannot write to the journal .*full: .*disk/,
  );
  expect((await node(job('full', 300, 5000))).stdout).toBe(expected(300));
  expect(callsOf('full').length).toBeLessThanOrEqual(300 + 4);
});

test('values, instances and errors come back with their data, or are refused by name', async () => {
  expect(await node(['test/journal/values.mjs'])).toMatchObject({code: 0, stderr: ''});
});

test('real clients’ errors lose their credentials, and their streams are refused', async () => {
  expect(await node(['test/journal/clients.mjs'])).toMatchObject({code: 0});
});
