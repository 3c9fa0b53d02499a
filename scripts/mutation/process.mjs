import {fork} from 'node:child_process';
import {mkdtempSync, rmSync} from 'node:fs';
import {tmpdir} from 'node:os';
import {join} from 'node:path';

/** For the files that tests leave behind. */
const folder = mkdtempSync(join(tmpdir(), 'mutation-'));
process.on('exit', () => rmSync(folder, {recursive: true}));

/** A process that runs `worker.mjs`. It is replaced if it hangs or dies. */
export class Worker {
  child = undefined;

  constructor(bundleName) {
    this.bundleName = bundleName;
  }

  start() {
    this.child = fork(new URL('worker.mjs', import.meta.url), [this.bundleName], {
      execArgv: ['--max-old-space-size=1000'],
      env: {...process.env, TMPDIR: folder},
      stdio: ['ignore', 'ignore', this.bundleName === 'covering' ? 'inherit' : 'ignore', 'ipc'],
    }).on('error', () => {});
    return this.answer(60_000);
  }

  stop() {
    this.child?.kill('SIGKILL');
    this.child = undefined;
  }

  async run(request) {
    if (!this.child) await this.start();
    this.child.send(request);
    return this.answer(request.limitMs + 1000);
  }

  answer(ms) {
    const {child} = this;
    return new Promise(resolve => {
      const end = answer => {
        clearTimeout(timer);
        child.off('message', end).off('exit', lost);
        resolve(answer);
      };
      const lost = () => (this.stop(), end({error: 'timeout', ms}));
      const timer = setTimeout(lost, ms);
      child.on('message', end).on('exit', lost);
    });
  }
}
