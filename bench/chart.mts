// The README's chart: a panel per workload, a bar per contestant.

export type Results = Record<string, Record<string, number>>;

const PANEL = 430;
const LABEL = 135;
const BAR = 215;
const ROW = 20;

function panel(title: string, times: Record<string, number>, x: number, y: number): string {
  const rates = Object.entries(times)
    .map(([name, ns]) => ({name, rate: 1000 / ns}))
    .sort((a, b) => b.rate - a.rate);
  const rows = rates.map(({name, rate}, i) => {
    const top = y + (i + 1) * ROW;
    const width = Math.max(1, Math.round((BAR * rate) / rates[0]!.rate));
    const fill = name.startsWith('superqueue') ? '#0969da' : '#afb8c1';
    return [
      `<text x="${x + LABEL - 8}" y="${top}" text-anchor="end">${name}</text>`,
      `<rect x="${x + LABEL}" y="${top - 12}" width="${width}" height="15" fill="${fill}"/>`,
      `<text x="${x + LABEL + width + 6}" y="${top}">${Number(rate.toPrecision(2))}</text>`,
    ].join('');
  });
  return [`<text x="${x + LABEL}" y="${y}" font-weight="bold">${title}</text>`, ...rows].join('\n');
}

export function chart(results: Results, caption: string): string {
  const entries = Object.entries(results);
  const panels: string[] = [];
  let y = 60;
  for (let i = 0; i < entries.length; i += 2) {
    const pair = entries.slice(i, i + 2);
    pair.forEach(([title, times], column) => panels.push(panel(title, times, column * PANEL, y)));
    y += (Math.max(...pair.map(([, times]) => Object.keys(times).length)) + 2) * ROW;
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${2 * PANEL}" height="${y - ROW}" font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="100%" height="100%" fill="#ffffff"/>
<text x="16" y="26" font-size="15">${caption}</text>
${panels.join('\n')}
</svg>
`;
}
