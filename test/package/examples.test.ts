import {execFileSync} from 'node:child_process';
import {createHash} from 'node:crypto';
import * as fs from 'node:fs';
import {tmpdir} from 'node:os';
import {join} from 'node:path';
import {sleep} from '../helpers';
import {node, startNode} from './run';

const folder = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'superqueue-')));
afterAll(() => execFileSync('rm', ['-rf', folder]));

const example = (name, ...args) => [`build/examples/${name}.mjs`, ...args];

function write(path, content) {
  fs.mkdirSync(join(folder, path, '..'), {recursive: true});
  fs.writeFileSync(join(folder, path), content);
  return join(folder, path);
}

describe('duplicates', () => {
  test('finds them, and skips empty files and symbolic links', async () => {
    const large = 'large'.repeat(100_000);
    const groups = [
      [large, [write('tree/a', large), write('tree/sub/b', large)]],
      [
        'same',
        [write('tree/c', 'same'), write('tree/d d', 'same'), write('tree/sub/deep/é', 'same')],
      ],
    ];
    for (const [name, content] of [
      ['size', 'twin'],
      ['empty', ''],
      ['void', ''],
    ])
      write(`tree/${name}`, content);
    fs.symlinkSync('a', join(folder, 'tree/link'));
    fs.symlinkSync('.', join(folder, 'tree/loop'));
    const {stdout, ...rest} = await node(example('duplicates', join(folder, 'tree'), '--json'));
    expect(rest).toEqual({code: 0, stderr: ''});
    expect(JSON.parse(stdout)).toEqual(
      groups.map(([content, paths]) => ({
        hash: createHash('sha256').update(content).digest('hex'),
        size: content.length,
        paths,
      })),
    );
    expect((await node(example('duplicates', join(folder, 'tree')))).stdout).toMatch(
      /2 copies of 500,000 bytes[^]*Scheduler: {"processed":17/,
    );
  });

  test('reports what it cannot read, and goes on', async () => {
    ['x', 'y'].forEach(name => write(`deep/${name}`, 'same'));
    // Not even root can open a path this long.
    const nest = `for (let i = 0; i < 25; i++) { fs.mkdirSync('n'.repeat(200)); process.chdir('n'.repeat(200)); }`;
    await node(['-e', nest], {cwd: join(folder, 'deep')});
    const {code, stdout, stderr} = await node(
      example('duplicates', join(folder, 'deep'), '--json'),
    );
    expect([code, JSON.parse(stdout).length]).toEqual([0, 1]);
    expect(stderr).toMatch(/^Skipped .*ENAMETOOLONG/);
  });

  test('names a missing directory', async () => {
    const missing = join(folder, 'missing');
    expect(await node(example('duplicates', missing))).toEqual({
      code: 1,
      stdout: '',
      stderr: `No such directory: ${missing}\n`,
    });
  });

  test('stops cleanly on Ctrl-C', async () => {
    ['x', 'y'].forEach(name => fs.truncateSync(write(`huge/${name}`, ''), 2 ** 36));
    const {child, ended} = startNode(example('duplicates', join(folder, 'huge')));
    child.stderr.once('data', () => child.kill('SIGINT')); // Its first line of progress.
    expect(await ended).toMatchObject({
      code: 130,
      stdout: '',
      stderr: expect.stringMatching(/Interrupted.\n$/),
    });
  });
});

test('rate-limited-api finds a limit that halves, shows an outage, and gets every record exactly once', async () => {
  const {code, stdout, stderr} = await node(example('rate-limited-api', '12'));
  expect([code, stderr]).toEqual([0, expect.stringMatching(/outage for \d+s: ECONNREFUSED/)]);
  expect(stdout).toMatch(/^Records: 2000 received, 2000 distinct\n/);
  const {requests, refused} = JSON.parse(stdout.match(/Server: (.*)/)[1]);
  // It is a few in a hundred, but on a busy machine requests arrive in bunches.
  expect(refused / requests).toBeLessThan(0.3);
});

test('crawler fetches every page once, within each host’s limits, and gets past a dead host', async () => {
  const {code, stdout} = await node(example('crawler'));
  expect([code, ...stdout.split('\n', 2)]).toEqual([
    0,
    'Pages: 5000',
    'Skipped: 20, on host50.test',
  ]);
  const counts = JSON.parse(stdout.match(/Server: (.*)/)[1]);
  expect(counts).toMatchObject({served: 5000, twice: 0, mostAtOnce: 2, overRate: 0});
  expect(counts.refused).toBeGreaterThan(0);
});

describe('prompts', () => {
  const countsOf = ({stdout}) => stdout.match(/\d+/g).map(Number);

  /** Resolves once it has recorded something. */
  async function start(path, ...args) {
    const started = startNode(example('prompts', path, ...args));
    while ((fs.statSync(`${path}-wal`, {throwIfNoEntry: false})?.size ?? 0) < 30_000)
      await sleep(10);
    return started;
  }

  test('keeps all that it has paid for on Ctrl-C, and goes on after that and after a kill', async () => {
    const path = join(folder, 'prompts.db');
    const stopped = await start(path, '100');
    stopped.child.kill('SIGINT');
    const [done, failed, left, paid] = countsOf(await stopped.ended);
    expect([done, done + failed + left, left > 1000]).toEqual([paid, 2000, true]);
    const killed = await start(path);
    killed.child.kill('SIGKILL');
    await killed.ended;
    const [all, hopeless, rest, paidLast, refused] = countsOf(await node(example('prompts', path)));
    expect([all, hopeless, rest, paidLast < 1997 - done, refused < 20]).toEqual([
      1997,
      3,
      0,
      true,
      true,
    ]);
  });

  test('ends at once on a second Ctrl-C', async () => {
    const {child, ended} = await start(join(folder, 'twice.db'), '1500');
    child.stderr.on('data', text => /again/.test(text) && child.kill('SIGINT'));
    child.kill('SIGINT');
    expect([(await ended).stdout, child.signalCode]).toEqual(['', 'SIGINT']);
  });
});

describe('json-lines', () => {
  const output = join(folder, 'out.jsonl');
  const convert = input =>
    node(['--max-old-space-size=64', ...example('json-lines', 'convert', input, output)]);

  test('converts a file that is larger than its heap, in order', async () => {
    const input = join(folder, 'in.jsonl');
    await node(example('json-lines', 'generate', input, '80'));
    const {code, stdout} = await convert(input);
    expect([code, stdout.match(/(?<=Skipped line )\d+/g)]).toEqual([
      0,
      ['100000', '200000', '300000'],
    ]);
    const expected = fs
      .readFileSync(input, 'utf8')
      .split('\n')
      .filter(line => line.endsWith('}'))
      .map(line => {
        const {price, quantity} = JSON.parse(line);
        return `${line.slice(0, -1)},"total":${price * quantity}}\n`;
      });
    expect(fs.readFileSync(output, 'utf8') === expected.join('')).toBe(true);
  });

  test('skips a line that is not UTF-8', async () => {
    const text = '{"price":1,"quantity":1,"note":"é"}\n{"price":1,"quantity":1}';
    const {stdout} = await convert(write('latin.jsonl', Buffer.from(text, 'latin1')));
    expect(stdout).toBe('Skipped line 1: not valid UTF-8\nWrote 1 lines and skipped 1\n');
  });

  test.each(['utf8', 'utf16le'])(
    'reads %s with a byte-order mark, CRLF and blank lines',
    async encoding => {
      const text =
        '\ufeff{"price":2,"quantity":3,"note":"é\u2028"}\r\n\r\nnull\r\n{"price":1,"quantity":1}';
      const {stdout} = await convert(write('windows.jsonl', Buffer.from(text, encoding)));
      expect(stdout).toMatch(
        /^Skipped line 3: expected an object.*\nWrote 2 lines and skipped 1\n$/,
      );
      expect(fs.readFileSync(output, 'utf8')).toBe(
        '{"price":2,"quantity":3,"note":"é\u2028","total":6}\n{"price":1,"quantity":1,"total":1}\n',
      );
    },
  );
});
