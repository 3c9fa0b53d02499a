// npm run soak -- [programs] [tasks]
import {buildSync} from 'esbuild';
import {spawn} from 'node:child_process';
import {once} from 'node:events';

const [programs = 1_000_000, tasks = 10_000_000] = process.argv.slice(2).map(Number);

buildSync({
  entryPoints: ['test/soak/*.ts'],
  outdir: 'build/soak',
  bundle: true,
  packages: 'external',
  platform: 'node',
  target: 'node20',
});

async function run(name, ...args) {
  const argv = ['--expose-gc', `build/soak/${name}.js`, ...args.map(String)];
  const [code] = await once(spawn(process.execPath, argv, {stdio: 'inherit'}), 'exit');
  if (code !== 0) process.exitCode = 1;
}

await Promise.all([
  run('programs', 'scheduler', programs * 0.35)
    .then(() => run('programs', 'pace', programs * 0.1))
    .then(() => run('programs', 'slots', programs * 0.05)),
  run('heap', tasks).then(() => run('programs', 'pipeline', programs / 2)),
]);
