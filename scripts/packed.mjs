// Installs the package into empty folders, as a new user would.
import {execFileSync} from 'node:child_process';
import {cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync} from 'node:fs';
import {tmpdir} from 'node:os';
import {join} from 'node:path';

export const scratch = mkdtempSync(join(tmpdir(), 'superqueue-'));
process.on('exit', () => rmSync(scratch, {recursive: true, force: true, maxRetries: 10}));

export const run = (cwd, command, ...args) =>
  execFileSync(command, args, {cwd, encoding: 'utf8', timeout: 600_000}).trim();

export function pack() {
  run('.', 'npm', 'pack', '--loglevel=error', '--pack-destination', scratch);
  return join(
    scratch,
    readdirSync(scratch).find(name => name.endsWith('.tgz')),
  );
}

/** Returns a new project that has these packages and the fixtures. */
export function project(name, ...packages) {
  const folder = join(scratch, name);
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{"private": true}');
  run(folder, 'npm', 'install', '--loglevel=error', ...packages);
  cpSync('test/package/fixtures', folder, {recursive: true});
  return folder;
}

/** Installs a runtime or a tool, and returns the path of its command. */
export const runtime = (source, command) =>
  join(project(source, source), 'node_modules/.bin', command);
