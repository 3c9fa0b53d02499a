// Builds dist/.
//
// Node, Bun and Deno load dist/cjs for both `require` and `import`, so a program has one copy of each class.
// It is a few files, which load quickly, with every name as in the source.
// Bundlers take dist/esm through the "module" condition, again for both. It is a file for each module, so that
// they can drop what a program does not use.
import {build} from 'esbuild';
import {execFileSync} from 'node:child_process';
import {cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync} from 'node:fs';
import {createRequire} from 'node:module';
import {dirname} from 'node:path';

const require = createRequire(import.meta.url);
const tsc = (...args) =>
  execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), ...args], {
    stdio: 'inherit',
  });
const entries = Object.values(JSON.parse(readFileSync('package.json', 'utf8')).exports).filter(
  entry => entry.import,
);
const PEERS = ['bullmq', 'ioredis'];

rmSync('dist', {recursive: true, force: true});
tsc('--outDir', 'dist/cjs', '--declaration', '--emitDeclarationOnly');
tsc('--outDir', 'dist/esm', '--module', 'es2022', '--moduleResolution', 'bundler', '--noCheck');

const {outputFiles} = await build({
  entryPoints: entries.map(entry => entry.module),
  outbase: 'dist/esm',
  outdir: 'dist/cjs',
  chunkNames: 'part-[hash]',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  packages: 'external',
  write: false,
  logLevel: 'error',
});

/** A peer that is missing loads as an empty module, and the source says what to install. */
const optionalRequire = `function optionalRequire(load) {
  try {
    return load();
  } catch (error) {
    if (error.code !== 'MODULE_NOT_FOUND') throw error;
    return {};
  }
}\n`;

/**
 * esbuild turns a class that refers to itself into `var A = class _A`, and the second class of a name into `A2`.
 * `console.log` would show those.
 */
function withOwnNames(text) {
  for (const [, name] of text.matchAll(/^var (\w+) = class _\1\b/gm))
    text = text.replace(new RegExp(`\\b_${name}\\b`, 'g'), name);
  return text.replace(/^var ([A-Za-z]+)\d = class\b.*\{$/gm, '$&\n  static name = "$1";');
}

/** Chunks import and export in so few forms that plain constants will do, which are quicker than getters. */
function toCommonJs(text) {
  const load = path =>
    PEERS.includes(path) ? `optionalRequire(() => require("${path}"))` : `require("${path}")`;
  const code = withOwnNames(text)
    .replace(
      /^import \{([^}]*)\} from "(.*)";$/gm,
      (_, names, path) => `const {${names.replaceAll(' as ', ': ')}} = ${load(path)};`,
    )
    .replace(
      /^import \* as (\w+) from "(.*)";$/gm,
      (_, name, path) => `const ${name} = ${load(path)};`,
    )
    .replace(/^import "(.*)";$/gm, (_, path) => `${load(path)};`)
    .replace(/^export \{([^}]*)\};$/m, (_, names) =>
      [...names.matchAll(/([\w$]+)(?: as ([\w$]+))?/g)]
        .map(([, local, name = local]) => `exports.${name} = ${local};`)
        .join('\n'),
    );
  if (/^(import|export)\b/m.test(code))
    throw new Error('A chunk has an import or an export of a new form');
  const helper = code.includes('optionalRequire') ? optionalRequire : '';
  return `'use strict';\nObject.defineProperty(exports, '__esModule', {value: true});\n${helper}${code}`;
}

for (const {path, text} of outputFiles) {
  mkdirSync(dirname(path), {recursive: true});
  writeFileSync(path, toCommonJs(text));
}

// Node gives the exports of a CommonJS module as its default, and Bun as its namespace. Two entries
// throw without their peers, and under `import` Node 20 crashes on that even if it is caught.
const load = target =>
  /\/(remote|budget)\//.test(target)
    ? `import {createRequire} from 'node:module';\nconst cjs = createRequire(import.meta.url)('${target}');`
    : `import * as all from '${target}';\nconst cjs = all.default?.__esModule ? all.default : all;`;

for (const entry of entries) {
  const target = entry.require.default.replace('./dist/', './');
  const exported = Object.keys(require(`../${entry.require.default}`));
  const names = exported.filter(name => name !== 'default');
  let code = `${load(target)}\nexport const {${names.join(', ')}} = cjs;\n`;
  let types = `export * from '${target}';\n`;
  if (exported.includes('default')) {
    code += 'export default cjs.default;\n';
    // By its name, since resolution modes disagree on what the default of a CommonJS module is.
    const [line] = readFileSync(entry.require.types, 'utf8').match(/^.* as default .*\n/m);
    types += line.replace("'./", `'${dirname(target)}/`);
  }
  writeFileSync(entry.import.default, code);
  writeFileSync(entry.import.types, types);
}

writeFileSync('dist/esm/package.json', '{"type": "module", "sideEffects": false}\n');

// webpack has its own copy of the folders that use a peer. There a loader bundles a peer that is installed, and gives
// an empty module for one that is not.
cpSync('scripts/peer-loader.cjs', 'dist/esm/peer-loader.cjs');
for (const folder of ['budget', 'redis', 'remote']) {
  mkdirSync(`dist/esm/${folder}.webpack`);
  for (const name of readdirSync(`dist/esm/${folder}`)) {
    const code = readFileSync(`dist/esm/${folder}/${name}`, 'utf8')
      .replace(
        new RegExp(`from '(${PEERS.join('|')})'`),
        "from '!!../peer-loader.cjs?$1!../peer-loader.cjs'",
      )
      .replaceAll("'../redis/", "'../redis.webpack/");
    writeFileSync(`dist/esm/${folder}.webpack/${name}`, code);
  }
}
