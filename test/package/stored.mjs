// For scripts/check-stored.mjs: `write LIBRARY PATH` stores values in PATH.json and PATH.db, and
// `read LIBRARY PATH...` compares what is there with the same values.
import assert from 'node:assert/strict';
import {readFileSync, writeFileSync} from 'node:fs';
import {createRequire} from 'node:module';
import {basename} from 'node:path';

const [command, library, ...paths] = process.argv.slice(2);
const {map, openJournal, packError, packValue, unpack} = createRequire(import.meta.url)(library);

function failure(Class, message, options, fields) {
  const error = Object.assign(new Class(message, options), fields);
  error.stack = `${Class.name}: ${message}\n    at handler (wörker-日本.js:1:1)`;
  return error;
}

const shared = {shared: true};
const cycle = {list: [shared, shared]};
cycle.self = cycle;

const data = {
  nothing: undefined,
  json: {text: 'é日本😀\0', list: [1, -1.5, null, true, false], long: 'x'.repeat(70_000)},
  numbers: [NaN, -0, Infinity, 2 ** 31, -(2 ** 31), 2n ** 70n, -1n, 0n],
  surrogate: '\ud800',
  atoms: [new Date(86_400_000), /a.c/giu, ...[1.5, 'a', true, false, 1n].map(Object)],
  collections: new Map([[{key: 1}, new Set([1, 'a', undefined])]]),
  arrays: [Object.assign(new Array(1000), {7: 'a'}), Object.assign([1], {extra: 2}), {5: 'five'}],
  binary: [
    Buffer.from('r.cs'),
    new Uint8Array([1, 2]).buffer,
    new DataView(new Uint8Array([3]).buffer),
    Float64Array.of(1.5),
    BigInt64Array.of(-1n),
    Uint8ClampedArray.of(255),
  ],
  cycle,
};
const inner = failure(RangeError, 'inner', {cause: 'text'});
const first = {
  ...data,
  error: failure(TypeError, 'alone'),
  causes: [failure(Error, 'outer', {cause: failure(SyntaxError, 'é日本', {cause: inner})}), inner],
  'causes of every kind': Object.values(data).map(cause => failure(Error, 'why', {cause})),
  'a cause after data of every kind': [data, new Map([['error', inner]])],
};
const second = {
  ...first,
  web: [new URL('https://a.example/b?c=1'), new URLSearchParams('a=1&a=2'), new Headers({a: 'b'})],
};
const third = {
  ...second,
  'an error with fields': {error: failure(Error, 'refused', {cause: inner}, {status: 429, data})},
  'a member named like the tag': {'superqueue:class': 'URL', data: 1},
};
/** What each writer keeps. */
const VALUES = {'874dccd': first, a9775c8: second, '65245dc': third, today: third};
const other = failure(Error, 'in a field', {cause: 1});
const thrown = failure(RangeError, 'thrown', {cause: inner}, {code: 'E_RANGE', data, other});

const writerOf = path => basename(path).split('-')[0];

/** Spells out what `deepEqual` skips on some versions of Node. */
function partsOf(value, seen = new Set()) {
  if (typeof value !== 'object' || value === null || seen.has(value)) return [];
  seen.add(value);
  if (value instanceof Headers || value instanceof URLSearchParams) return [...value];
  if (value instanceof URL) return [value.href];
  const members = value instanceof Map || value instanceof Set ? [...value] : Object.values(value);
  const hidden = value instanceof Error ? [value.stack, value.cause] : [];
  return [...hidden, ...[...members, ...hidden].flatMap(member => partsOf(member, seen))];
}

let compared = 0;
function compare(where, read, expected) {
  try {
    const actual = read();
    assert.deepEqual(actual, expected);
    assert.deepEqual(partsOf(actual), partsOf(expected));
    compared++;
  } catch (cause) {
    throw new Error(`${where} is not read whole on Node ${process.version}`, {cause});
  }
}

function thrownBy(envelope) {
  try {
    unpack(envelope);
  } catch (error) {
    return error;
  }
}

async function throughJournal(path, ids, fn) {
  const journal = await openJournal(`${path}.db`);
  return map(ids, fn, {journal, name: 'value', id: id => id}).finally(() => journal.close());
}

async function write(path) {
  const values = VALUES[writerOf(path)];
  const inputs = Object.values(values).map(value => packValue('input', value, Infinity));
  writeFileSync(`${path}.json`, JSON.stringify({inputs, error: packError(thrown, Infinity)}));
  if (openJournal) await throughJournal(path, Object.keys(values), id => values[id]);
}

async function read(path) {
  const values = VALUES[writerOf(path)];
  const ids = Object.keys(values);
  const {inputs, error} = JSON.parse(readFileSync(`${path}.json`, 'utf8'));
  ids.forEach((id, i) => compare(`"${id}" in ${path}.json`, () => unpack(inputs[i]), values[id]));
  compare(`The error in ${path}.json`, () => thrownBy(error), thrown);
  if (writerOf(path) === '874dccd') return; // It had no journal.
  const results = await throughJournal(path, ids, id => assert.fail(`${path}.db lacks "${id}"`));
  ids.forEach((id, i) => compare(`"${id}" in ${path}.db`, () => results[i], values[id]));
}

for (const path of paths) await {write, read}[command](path);
console.log(`${compared} values from ${paths.length} writers are whole`);
