import {spawn} from 'node:child_process';
import {once} from 'node:events';
import {join} from 'node:path';

export const root = join(__dirname, '../..');

/** Starts Node in the package's folder, where `superqueue` is the built package. */
export function startNode(args, options = {}) {
  const child = spawn(process.execPath, args, {cwd: root, timeout: 100_000, ...options});
  const output = {stdout: '', stderr: ''};
  for (const name of ['stdout', 'stderr']) child[name].on('data', text => (output[name] += text));
  return {child, ended: once(child, 'close').then(([code]) => ({code, ...output}))};
}

export const node = (args, options?) => startNode(args, options).ended;
