// Finds duplicate files.   npm start -- [DIR] [--json]

import {createHash} from 'node:crypto';
import {createReadStream} from 'node:fs';
import {lstat, readdir, stat} from 'node:fs/promises';
import {resolve, sep} from 'node:path';
import {parseArgs} from 'node:util';
import {Scheduler, showProgress, Superqueue, type TaskContext} from 'superqueue';

// Paths are bytes until they are printed, since a file's name need not be valid UTF-8.
type File = {path: Buffer; size: number};
type Group = {hash: string; size: number; paths: string[]};

const SEPARATOR = Buffer.from(sep);
const problems: string[] = [];
const skip = (error: Error, path: Buffer): unknown =>
  problems.push(`Skipped ${path}: ${error.message}`);

async function list(folder: Buffer): Promise<{folders: Buffer[]; files: Buffer[]}> {
  const entries = await readdir(folder, {withFileTypes: true, encoding: 'buffer'});
  const paths = (kind: 'isFile' | 'isDirectory'): Buffer[] =>
    entries
      .filter(entry => entry[kind]())
      .map(({name}) => Buffer.concat([folder, SEPARATOR, name]));
  return {folders: paths('isDirectory'), files: paths('isFile')};
}

async function hashOf({path, size}: File, {signal}: TaskContext): Promise<Group> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path, {signal})) hash.update(chunk);
  return {hash: hash.digest('hex'), size, paths: [path.toString()]};
}

async function main(): Promise<void> {
  const {values, positionals} = parseArgs({
    allowPositionals: true,
    options: {json: {type: 'boolean'}},
  });
  if (positionals.length > 1) throw new Error('Usage: npm start -- [DIR] [--json]');
  // npm runs scripts in the package's folder, and says in INIT_CWD where the user was.
  const root = positionals[0]
    ? resolve(process.env['INIT_CWD'] ?? '', positionals[0])
    : resolve('node_modules');
  if (!(await stat(root).catch(() => undefined))?.isDirectory())
    throw new Error(`No such directory: ${root}`);

  const interrupt = new AbortController();
  process.on('SIGINT', () => interrupt.abort());
  const scheduler = new Scheduler({concurrency: 16}); // One budget of open files for all stages.

  // A file is worth hashing once a second one of its size has turned up.
  const firstOfSize = new Map<number, File[]>();
  const groups = new Map<string, Group>();
  const hashed = Superqueue.from([Buffer.from(root)], {signal: interrupt.signal})
    .expand(list, {name: 'list', scheduler, next: ({folders}) => folders, onError: skip})
    .pipe(({files}) => files)
    .flat()
    .upipe(async path => ({path, size: (await lstat(path)).size}), {
      name: 'stat',
      scheduler,
      onError: skip,
    })
    .pipe(file => {
      if (file.size === 0) return undefined;
      const earlier = firstOfSize.get(file.size);
      firstOfSize.set(file.size, earlier ? [] : [file]);
      return earlier && [...earlier, file];
    })
    .flat()
    .upipe(hashOf, {name: 'hash', scheduler, onError: (error, file) => skip(error, file.path)});

  const stopProgress = values.json ? undefined : showProgress(hashed);
  try {
    for await (const found of hashed) {
      if (!groups.get(found.hash)?.paths.push(...found.paths)) groups.set(found.hash, found);
    }
  } finally {
    stopProgress?.();
    for (const problem of problems) console.error(problem);
  }

  const wasted = ({size, paths}: Group): number => size * (paths.length - 1);
  const duplicates = [...groups.values()]
    .filter(group => group.paths.sort().length > 1)
    .sort((a, b) => wasted(b) - wasted(a) || a.hash.localeCompare(b.hash));
  if (values.json) return console.log(JSON.stringify(duplicates, null, 2));

  for (const {size, paths} of duplicates.slice(0, 10)) {
    console.log(`\n${paths.length} copies of ${size.toLocaleString('en')} bytes`);
    for (const path of paths.slice(0, 5)) console.log(`  ${path}`);
    if (paths.length > 5) console.log(`  and ${paths.length - 5} more`);
  }
  console.log(`\nGroups of duplicates: ${duplicates.length}`);
  console.log('Scheduler:', JSON.stringify(scheduler.stats));
}

await main().catch((error: Error) => {
  const interrupted = error.name === 'TaskAbortedError';
  console.error(interrupted ? 'Interrupted.' : error.message);
  process.exitCode = interrupted ? 130 : 1;
});
