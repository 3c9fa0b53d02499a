import {buildSync} from 'esbuild';
import {readdirSync, readFileSync} from 'node:fs';
import {dirname, join} from 'node:path';

const source = join(__dirname, '../src');
const importsOf = file =>
  [...readFileSync(file, 'utf8').matchAll(/from '(\.[^']*)\.js'/g)].map(([, path]) =>
    join(dirname(file), `${path}.ts`),
  );

test('no file of the source imports itself by way of others, not even for types', () => {
  const files = readdirSync(source, {recursive: true})
    .filter(name => name.endsWith('.ts'))
    .map(name => join(source, name));
  const circular = files.filter(file => {
    const reached = new Set(importsOf(file));
    for (const other of reached) importsOf(other).forEach(each => reached.add(each));
    return reached.has(file);
  });
  expect(files.flatMap(importsOf).length).toBeGreaterThan(files.length);
  expect(circular).toEqual([]);
});

test('a bundle of `map` has neither the scheduler nor the limits', () => {
  const {metafile} = buildSync({
    entryPoints: ['src/scheduler/map.ts'],
    bundle: true,
    write: false,
    metafile: true,
  });
  const unwanted = Object.keys(metafile.inputs).filter(path =>
    /scheduler\/(scheduler|limits\/(?!cost)|pace)/.test(path),
  );
  expect(unwanted).toEqual([]);
});
