// Makes one script of each public test file of a tree. In it, the entry points are today's built package.
// All else that the file imports, internals too, comes from its own tree.
import {build} from 'esbuild';
import {createHash} from 'node:crypto';
import {readdirSync, readFileSync} from 'node:fs';
import {createRequire} from 'node:module';
import {basename, dirname, join, relative, resolve} from 'node:path';

/** These need Redis, or test the docs and examples of their time. */
const LEFT_OUT = /^test\/(remote\/live\/|budget\/|package\/(docs|examples)\.)/;
const ENTRY_POINT =
  /^src(\/(p-queue(?:\/(?:9|10))?|http|journal|remote|budget))?(\/index(\.[jt]s)?)?$/;
/** Jest cannot load these, so they go into the script. */
const ES_MODULES = /^(p-queue-\d+|p-timeout)$/;
/** Stands for the tree's folder, so that the same test gives the same text in any tree. */
const ROOT = '<root of the tree>';

const require = createRequire(import.meta.url);

function linkToToday(root) {
  const onResolve = ({path, resolveDir, importer}) => {
    if (!path.startsWith('.'))
      return ES_MODULES.test(path) || importer.includes('node_modules') ? null : {external: true};
    const entry = relative(root, resolve(resolveDir, path)).match(ENTRY_POINT);
    return entry && {path: require.resolve(`superqueue${entry[1] ?? ''}`), external: true};
  };
  const onLoad = ({path}) => ({
    loader: 'ts',
    contents: readFileSync(path, 'utf8').replaceAll(
      '__dirname',
      JSON.stringify(join(ROOT, relative(root, dirname(path)))),
    ),
  });
  return {
    name: 'today',
    setup(build) {
      build.onResolve({filter: /./}, onResolve);
      build.onLoad({filter: /\.ts$/}, onLoad);
    },
  };
}

/** A file is public if it reaches the package: through an entry point, or in a process that it starts. */
const isPublic = ({imports}) =>
  imports.some(({path}) => path.startsWith(resolve('dist')) || path === 'node:child_process');

/** Two suites with one digest have the same tests, helpers, programs and data. */
export async function suitesOf(folder) {
  const root = resolve(folder);
  const files = readdirSync(join(root, 'test'), {recursive: true, withFileTypes: true})
    .filter(entry => entry.isFile())
    .map(entry => relative(root, join(entry.parentPath, entry.name)))
    .sort();
  const {outputFiles, metafile} = await build({
    absWorkingDir: root,
    entryPoints: files.filter(file => file.endsWith('.test.ts') && !LEFT_OUT.test(file)),
    outbase: '.',
    outdir: '.',
    plugins: [linkToToday(root)],
    bundle: true,
    preserveSymlinks: true,
    minifyWhitespace: true,
    keepNames: true,
    platform: 'node',
    target: 'node20',
    supported: {'dynamic-import': false},
    tsconfigRaw: {compilerOptions: {useDefineForClassFields: false, alwaysStrict: true}},
    metafile: true,
    write: false,
    logLevel: 'error',
  });
  return outputFiles.flatMap(({path, text}) => {
    const output = metafile.outputs[relative(root, path)];
    if (!isPublic(output)) return [];
    const hash = createHash('sha1').update(text.replace(/(\.\.\/)+(?=node_modules)/g, ''));
    for (const file of files)
      if (!file.endsWith('.ts') && text.includes(basename(file)))
        hash.update(readFileSync(join(root, file)));
    const code = text.replaceAll(ROOT, JSON.stringify(root).slice(1, -1));
    return {file: output.entryPoint, path, code, digest: hash.digest('hex')};
  });
}
