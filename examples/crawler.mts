// Crawls 50 hosts politely: two requests at a time and a rate for each, and a 429 slows only its host.
// It gives up on a host that has been down for three seconds; on the real web, allow a minute.

import {Scheduler, showProgress, Superqueue, type TaskContext} from 'superqueue';
import {ensureOk, httpOptions} from 'superqueue/http';
import {startWeb} from './web.mjs';

const web = await startWeb();

async function fetchPage(url: URL, {signal}: TaskContext): Promise<{url: URL; links: URL[]}> {
  const html = await (await ensureOk(fetch(web.route(url), {signal}))).text();
  return {url, links: [...html.matchAll(/href="(.*?)"/g)].map(([, href]) => new URL(href!, url))};
}

const scheduler = new Scheduler({
  ...httpOptions({perKey: true, giveUpMs: 3000}),
  concurrency: 100,
  keyConcurrency: 2,
  keyRateLimit: {limit: 20, interval: 100},
  timeout: 10_000,
});

const skipped: URL[] = [];
const pages = Superqueue.from([new URL('http://host0.test/0')]).expand(fetchPage, {
  name: 'fetch',
  scheduler,
  next: page => page.links,
  id: url => url.href,
  key: url => url.host,
  onError: (_error, url) => skipped.push(url),
});

const stopProgress = showProgress(pages);
const count = await pages.reduce(sum => sum + 1, 0);
stopProgress();
web.close();
console.log(`Pages: ${count}`);
console.log(`Skipped: ${skipped.length}, on ${[...new Set(skipped.map(url => url.host))]}`);
console.log('Server:', JSON.stringify(web.counts));
