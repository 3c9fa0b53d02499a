// A plot of the pace following a capacity that changes.

import {ours} from './clients.js';
import {RUN_MS, servers} from './servers.js';
import {simulate} from './simulate.js';

const [WIDTH, HEIGHT, LEFT, TOP] = [760, 200, 60, 60];
const STEP_S = 5;

export async function plot(): Promise<string> {
  const [capacity, done, refused] = [[], [], []] as [number[], number[], number[]];
  const scheduler = ours();
  let before = scheduler.stats;
  await simulate(
    () => call => scheduler.add(call),
    servers['slots that change']![1]!,
    1,
    server => {
      if (Date.now() % (STEP_S * 1000) > 0) return;
      const {stats} = scheduler;
      capacity.push(server.perSecond!());
      done.push((stats.succeeded - before.succeeded) / STEP_S);
      refused.push((stats.retries - before.retries) / STEP_S);
      before = stats;
    },
  );
  const top = Math.ceil(Math.max(...capacity, ...done) / 10) * 10;
  const x = (seconds: number): number => Math.round(LEFT + (seconds * 1000 * WIDTH) / RUN_MS);
  const y = (value: number): number => Math.round(TOP + HEIGHT * (1 - value / top));
  const lines = [
    ['the server’s capacity', '#8c959f', capacity],
    ['tasks done', '#0969da', done],
    ['attempts refused', '#cf222e', refused],
  ] as const;
  const parts = [
    ...[0, 1, 2, 3, 4, 5].flatMap(i => [
      `<text x="${LEFT - 8}" y="${y((top * i) / 5) + 4}" text-anchor="end">${(top * i) / 5}</text>`,
      `<text x="${x(i * 120)}" y="${y(0) + 20}" text-anchor="middle">${i * 2} min</text>`,
    ]),
    ...lines.flatMap(([name, colour, values], i) => [
      `<text x="${LEFT + 170 * i}" y="${TOP - 12}" fill="${colour}">${name}</text>`,
      `<polyline fill="none" stroke="${colour}" stroke-width="2" points="${values.map((value, n) => `${x((n + 1) * STEP_S)},${y(value)}`).join(' ')}"/>`,
    ]),
  ];
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${LEFT + WIDTH + 40}" height="${TOP + HEIGHT + 32}" font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="100%" height="100%" fill="#ffffff"/>
<text x="${LEFT}" y="24" font-size="15">Requests a second, as a server loses three quarters of its slots and gets them back</text>
${parts.join('\n')}
</svg>
`;
}
