// Strips the types from examples/ and bench/ into build/, where plain `node` runs them against the
// built package.
import {buildSync} from 'esbuild';

buildSync({
  entryPoints: ['examples/**/*.mts', 'bench/**/*.mts'],
  outbase: '.',
  outdir: 'build',
  outExtension: {'.js': '.mjs'},
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
  target: 'node20',
  logLevel: 'error',
});
