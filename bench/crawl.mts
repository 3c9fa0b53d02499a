// The crawler example's job, beside one p-queue per host. Prints when the small hosts and all were done.

import PQueue from 'p-queue-9';
import {Scheduler, Superqueue} from 'superqueue';
import {ensureOk, httpOptions, retryAfter} from 'superqueue/http';
import {startWeb} from '../examples/web.mjs';

const web = await startWeb(false);
const first = new URL('http://host0.test/0');
const doneAt = {small: 0, all: 0};

async function linksOf(url: URL): Promise<URL[]> {
  const html = await (await ensureOk(fetch(web.route(url)))).text();
  doneAt.all = performance.now();
  if (url.host !== first.host) doneAt.small = doneAt.all;
  return [...html.matchAll(/href="(.*?)"/g)].map(([, href]) => new URL(href!, url));
}

const crawlers: Record<string, () => Promise<unknown>> = {
  superqueue() {
    const limits = {concurrency: 100, keyConcurrency: 2, keyRateLimit: {limit: 20, interval: 100}};
    const scheduler = new Scheduler({...httpOptions({perKey: true}), ...limits});
    return Superqueue.from([first])
      .expand(linksOf, {scheduler, next: links => links, id: url => url.href, key: url => url.host})
      .discard();
  },
  'p-queue per host'() {
    const queues = new Map<string, PQueue>();
    const seen = new Set([first.href]);
    async function visit(url: URL): Promise<unknown> {
      const queue =
        queues.get(url.host) ??
        new PQueue({concurrency: 2, intervalCap: 20, interval: 100, strict: true});
      queues.set(url.host, queue);
      try {
        const links = await queue.add(() => linksOf(url));
        return await Promise.all(
          links.filter(link => seen.size < seen.add(link.href).size).map(visit),
        );
      } catch (error) {
        queue.pause();
        setTimeout(() => queue.start(), retryAfter(error));
        return visit(url);
      }
    }
    return visit(first);
  },
};

const start = performance.now();
await crawlers[process.argv[2]!]!();
web.close();
if (web.counts.served !== 5000 || web.counts.twice > 0) throw new Error(JSON.stringify(web.counts));
console.log(JSON.stringify([doneAt.small - start, doneAt.all - start]));
