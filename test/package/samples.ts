// The TypeScript samples of the README and docs/. Each is a whole program, and its `// =>` comments
// are what it prints.

import {transformSync} from 'esbuild';
import {mkdirSync, readdirSync, readFileSync, writeFileSync} from 'node:fs';
import {basename, join} from 'node:path';
import {root} from './run';

export const pages = [
  'README.md',
  ...readdirSync(join(root, 'docs'))
    .filter(name => name.endsWith('.md'))
    .map(name => `docs/${name}`),
];

export const samples = pages.flatMap(page =>
  [...readFileSync(join(root, page), 'utf8').matchAll(/^```ts\n([^]*?)^```$/gm)].map(
    ([, code], i) => ({
      name: `${basename(page, '.md')}-${i + 1}`,
      code,
      output: [...code.matchAll(/\/\/ => (.*)/g)].map(([, line]) => `${line}\n`).join(''),
      kind: /REDIS_URL/.test(code) ? 'remote' : code.includes('jest.') ? 'jest' : 'program',
    }),
  ),
);

/** Inside the package, so that `superqueue` resolves to its build. */
export function save(file, content) {
  const path = join(root, 'build/samples', file);
  mkdirSync(join(path, '..'), {recursive: true});
  writeFileSync(path, content);
  return path;
}

export function compile({name, code, kind}) {
  const [file, format] = kind === 'jest' ? [`jest/${name}.test.js`, 'cjs'] : [`${name}.mjs`, 'esm'];
  return save(file, transformSync(code, {loader: 'ts', target: 'node20', format}).code);
}
