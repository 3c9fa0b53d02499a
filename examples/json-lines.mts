// Streams a JSON Lines file of any size through a concurrent, ordered stage in bounded memory.
//
//   json-lines.mjs generate FILE MEGABYTES
//   json-lines.mjs convert INPUT OUTPUT

import {createReadStream, createWriteStream, statSync} from 'node:fs';
import {pipeline} from 'node:stream/promises';
import {showProgress, Superqueue} from 'superqueue';

type Order = {id: number; price: number; quantity: number};

/** Every 100,000th line is cut short. */
function* sampleLines(bytes: number): Generator<string> {
  for (let id = 1; bytes > 0; id++) {
    const line = JSON.stringify({id, price: id % 997, quantity: id % 7, note: 'x'.repeat(200)});
    const text = `${id % 100_000 === 0 ? line.slice(0, 20) : line}\n`;
    bytes -= text.length;
    yield text;
  }
}

/** Splits at line feeds only, a chunk at a time, and drops a byte-order mark. */
async function* linesOf(path: string): AsyncGenerator<string[]> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let rest = '';
  for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
    const encoding = {fffe: 'utf-16le', feff: 'utf-16be'}[chunk.toString('hex', 0, 2)];
    decoder ??= new TextDecoder(encoding ?? 'utf-8');
    const lines = (rest + decoder.decode(chunk, {stream: true})).split('\n');
    rest = lines.pop()!;
    yield lines;
  }
  yield [rest + (decoder?.decode() ?? '')];
}

/** Stands for a look-up in a database or a service. */
const addTotal = async (order: Order): Promise<string> =>
  `${JSON.stringify({...order, total: order.price * order.quantity})}\n`;

async function convert(input: string, output: string): Promise<void> {
  const [from, to] = [statSync(input), statSync(output, {throwIfNoEntry: false})];
  if (from.ino === to?.ino && from.dev === to.dev) throw new Error('OUTPUT would overwrite INPUT');
  let [number, skipped] = [0, 0];
  const converted = Superqueue.from(linesOf(input))
    .buffer(4)
    .flat()
    .pipe((line): Order | undefined => {
      number++;
      if (line.trim() === '') return undefined;
      try {
        if (line.includes('\ufffd')) throw new Error('not valid UTF-8');
        const order = JSON.parse(line);
        if (typeof order?.price === 'number' && typeof order.quantity === 'number') return order;
        throw new Error('expected an object with a price and a quantity');
      } catch (error) {
        skipped++;
        console.log(`Skipped line ${number}: ${(error as Error).message}`);
        return undefined;
      }
    })
    .opipe(addTotal, {name: 'add total', concurrency: 16});
  const chunks = converted.batch(250).pipe(lines => lines.join(''));
  // A live table and reports on one terminal would overwrite each other.
  const plain = process.stdout.isTTY
    ? {write: (text: string) => process.stderr.write(text)}
    : undefined;
  const stopProgress = showProgress(chunks, {output: plain});
  await pipeline(chunks, createWriteStream(output)).finally(stopProgress);
  console.log(`Wrote ${converted.pushCount()} lines and skipped ${skipped}`);
}

async function main([command, first, second]: string[]): Promise<void> {
  if (command === 'convert' && first && second) return convert(first, second);
  if (command !== 'generate' || !first || !(Number(second) > 0)) {
    throw new Error('Usage: json-lines.mjs generate FILE MEGABYTES | convert INPUT OUTPUT');
  }
  const chunks = Superqueue.from(sampleLines(Number(second) * 2 ** 20)).batch(250);
  await pipeline(
    chunks.pipe(lines => lines.join('')),
    createWriteStream(first),
  );
}

await main(process.argv.slice(2)).catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
