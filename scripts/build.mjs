// Builds dist/. Node, Bun and Deno load the CommonJS build for both `require` and `import` (through
// a thin .mjs wrapper), so a program has one copy of each class. Bundlers take the ES build through
// the "module" condition, again for both, and can drop what a program does not use.
import {execFileSync} from 'node:child_process';
import {readFileSync, rmSync, writeFileSync} from 'node:fs';
import {createRequire} from 'node:module';
import {dirname} from 'node:path/posix';

const require = createRequire(import.meta.url);
const tsc = (...args) =>
  execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), ...args], {
    stdio: 'inherit',
  });

rmSync('dist', {recursive: true, force: true});
tsc('--outDir', 'dist/cjs', '--declaration');
tsc('--outDir', 'dist/esm', '--module', 'es2022', '--moduleResolution', 'bundler', '--noCheck');
writeFileSync('dist/esm/package.json', '{"type": "module", "sideEffects": false}\n');

// Node gives the exports of a CommonJS module as its default, and Bun as its namespace. Two entries
// throw without their peers, and under `import` Node 20 crashes on that even if it is caught.
const load = target =>
  /\/(remote|budget)\//.test(target)
    ? `import {createRequire} from 'node:module';\nconst cjs = createRequire(import.meta.url)('${target}');`
    : `import * as all from '${target}';\nconst cjs = all.default?.__esModule ? all.default : all;`;

for (const entry of Object.values(JSON.parse(readFileSync('package.json', 'utf8')).exports)) {
  if (!entry.import) continue;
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
