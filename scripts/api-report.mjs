// npm run api [-- --write]
//
// Compares the public types of each entry point, as built, with the report in api/. A report has the
// exports and every declaration that they lead to, by name, without comments or private members, so
// moving code does not change it.
import {spawnSync} from 'node:child_process';
import {mkdirSync, readFileSync, writeFileSync} from 'node:fs';
import {resolve} from 'node:path';
import ts from 'typescript';

const entries = Object.entries(JSON.parse(readFileSync('package.json', 'utf8')).exports)
  .filter(([, entry]) => entry.require)
  .map(([path, entry]) => [
    path === '.' ? 'superqueue' : path.slice(2).replace('/', '-'),
    entry.require.types,
  ]);
const program = ts.createProgram(
  entries.map(([, file]) => file),
  {module: ts.ModuleKind.Node16, types: []},
);
const checker = program.getTypeChecker();
const printer = ts.createPrinter({removeComments: true});
const target = symbol =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;

function ownDeclarations(symbol) {
  return (symbol.declarations ?? [])
    .map(node => (ts.isVariableDeclaration(node) ? node.parent.parent : node))
    .filter(node => node.parent && ts.isSourceFile(node.parent))
    .filter(node => resolve(node.parent.fileName).startsWith(resolve('dist')));
}

const print = node =>
  printer
    .printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
    .replace(/^(export )?(declare )?/, '')
    .replace(/^ +(private .*|#private;)\n/gm, '');

function report(file) {
  const exported = checker.getExportsOfModule(
    checker.getSymbolAtLocation(program.getSourceFile(file)),
  );
  const symbols = new Set(exported.map(target));
  const visit = node => {
    const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    if (symbol) symbols.add(target(symbol));
    ts.forEachChild(node, visit);
  };
  for (const symbol of symbols) ownDeclarations(symbol).forEach(visit);
  const names = exported.map(({name}, i) => {
    const {name: declared} = target(exported[i]);
    return `// exports ${name === declared ? name : `${declared} as ${name}`}`;
  });
  const declarations = [...symbols]
    .sort((a, b) => a.name.localeCompare(b.name, 'en'))
    .map(symbol => ownDeclarations(symbol).map(print).join('\n'));
  return `${[names.sort().join('\n'), ...declarations.filter(Boolean)].join('\n\n')}\n`;
}

mkdirSync('api', {recursive: true});
for (const [name, file] of entries) {
  const [path, input] = [`api/${name}.txt`, report(file)];
  if (process.argv.includes('--write')) writeFileSync(path, input);
  if (spawnSync('diff', ['-u', path, '-'], {input, stdio: ['pipe', 1, 2]}).status === 0) continue;
  console.error(`${path} differs from the build. If that breaks nobody: npm run api -- --write`);
  process.exitCode = 1;
}
