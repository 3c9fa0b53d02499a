import Database from 'libsql';
import * as fs from 'node:fs';
import {tmpdir} from 'node:os';
import {join} from 'node:path';
import {pathToFileURL} from 'node:url';
import {map} from '../../src';
import {openJournal} from '../../src/journal';
import {range, throwBoom} from '../helpers';

const folder = fs.mkdtempSync(join(tmpdir(), 'superqueue-'));
afterAll(() => fs.rmSync(folder, {recursive: true}));
let [files, path] = [0, ''];
beforeEach(() => void (path = join(folder, `a ?#% é ${files++}.db`)));

const VERSION_1 = fs.readFileSync(join(__dirname, 'version-1.db'));
const sql = text => new Database(path).exec(`${text}; PRAGMA wal_checkpoint(TRUNCATE)`);
const id = value => value;

test('a file of version 1 opens whole', async () => {
  fs.writeFileSync(path, VERSION_1);
  const journal = await openJournal(pathToFileURL(path));
  const [object, nothing, rich] = await map([1, '1', 'rich'], throwBoom, {
    journal,
    name: 'ask',
    id,
  });
  expect([object, nothing]).toEqual([{text: 'é\u2028', list: [1.5, null, true]}, undefined]);
  expect([rich.at.getTime(), rich.big, [...rich.map], [...rich.bytes], rich.url.href]).toEqual([
    5,
    2n ** 70n,
    [[1, 2]],
    [1, 2],
    'https://a.test/',
  ]);
  expect(await map(range(300), throwBoom, {journal, name: 'many', id})).toEqual(
    range(300).map(n => `result ${n}`),
  );
  await journal.close();
});

test('it is in WAL mode, and SQL can query its JSON', async () => {
  const journal = await openJournal(path);
  await map(['a'], () => ({usage: {tokens: 7}}), {journal, name: 'ask', id});
  await journal.close();
  const db = new Database(path);
  expect(
    db.prepare(`SELECT name, id ->> '$', json ->> '$.usage.tokens' FROM results`).raw().all(),
  ).toEqual([['ask', 'a', 7]]);
  expect(db.prepare('PRAGMA journal_mode').get().journal_mode).toBe('wal');
});

const write = content => () => fs.writeFileSync(path, content);

test.each([
  ['a text file', write('name,age\n'.repeat(100)), 'FORMAT', 'not a database'],
  ['a file of one byte', write('\n'), 'FORMAT', 'not a journal'],
  ['another program’s database', () => sql('CREATE TABLE results (a)'), 'FORMAT', 'not a journal'],
  [
    'one with a log left over',
    () => new Database(path).exec('PRAGMA journal_mode = WAL; CREATE TABLE t (a)'),
    'FORMAT',
    'not a journal',
  ],
  [
    'a later version',
    () => (write(VERSION_1)(), sql('PRAGMA user_version = 2')),
    'FORMAT',
    'version 2',
  ],
  ['a file cut in half', write(VERSION_1.subarray(0, 8192)), 'FORMAT', 'malformed'],
  ['a file cut by a little', write(VERSION_1.subarray(0, -3)), 'FORMAT', 'cut short'],
  [
    'a page of rubbish',
    write(Buffer.from(VERSION_1).fill(7, 12_288, 16_384)),
    'FORMAT',
    /damaged|malformed/,
  ],
  ['a read-only file', () => fs.writeFileSync(path, VERSION_1, {mode: 0o444}), 'IO', 'read-only'],
])('%s is refused and left as it is', async (_, make, code, message) => {
  make();
  const before = fs.readFileSync(path);
  const error = await openJournal(path).catch(error => error);
  expect([error.name, error.code]).toEqual(['JournalError', `ERR_JOURNAL_${code}`]);
  expect(error.message).toMatch(message);
  expect([error.message.includes(path), fs.readFileSync(path).equals(before)]).toEqual([
    true,
    true,
  ]);
});

test('a path that is no use is named', async () => {
  await expect(openJournal(join(path, 'run.db'))).rejects.toThrow('its folder does not exist');
  await expect(openJournal(folder)).rejects.toThrow('it is not a file');
  await expect(openJournal('')).rejects.toThrow('`path`');
  expect(fs.existsSync(path)).toBe(false);
});

test('a damaged result fails its stage', async () => {
  write(VERSION_1)();
  sql(`UPDATE results SET json = '{' WHERE id = '1'`);
  const journal = await openJournal(path);
  await expect(map([1], throwBoom, {journal, name: 'ask', id})).rejects.toThrow(
    '"ask" for the id 1 is damaged',
  );
  await journal.close();
});
