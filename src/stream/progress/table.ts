// Lays out the lines of the progress display. It knows nothing of time or terminals.

export interface Column {
  readonly title: string;
  readonly cells: readonly string[];
  readonly left?: boolean;
  /** When the width is short, the lowest goes first. The first column is shortened instead. */
  readonly keep: number;
}

const SHORTEST_NAME = 12;
const LONGEST_NAME = 28;

const WIDE =
  /[\p{Emoji_Presentation}\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff00-\uff60\u{20000}-\u{3fffd}]/u;

function widthOf(text: string): number {
  let width = 0;
  for (const character of text)
    width += WIDE.test(character) ? 2 : /\p{Mn}/u.test(character) ? 0 : 1;
  return width;
}

export function clip(text: string, width: number): string {
  if (widthOf(text) <= width) return text;
  let clipped = '';
  for (const character of text) {
    if (widthOf(clipped + character) >= width) break;
    clipped += character;
  }
  return `${clipped}…`;
}

export const count = (value: number): string =>
  Math.round(value)
    .toString()
    .replace(/\B(?=(\d{3})+$)/g, ',');

export const perSecond = (rate: number): string =>
  rate > 0 && rate < 10 ? rate.toFixed(1) : count(rate);

export function duration(ms: number): string {
  const seconds = Math.round(ms / 1000);
  const minutes = Math.floor(seconds / 60);
  if (minutes >= 60) return `${Math.floor(minutes / 60)}h ${minutes % 60}m`;
  return minutes > 0 ? `${minutes}m ${seconds % 60}s` : `${seconds}s`;
}

export function bar(fraction: number, width: number): string {
  const filled = Math.floor(fraction * width);
  return '█'.repeat(filled) + '░'.repeat(width - filled);
}

export function table(all: readonly Column[], width: number): string[] {
  const columns = all.map(column => ({
    ...column,
    width: column.cells.reduce((max, cell) => Math.max(max, widthOf(cell)), column.title.length),
  }));
  const names = columns[0]!;
  const excess = (): number => columns.reduce((sum, column) => sum + column.width + 2, -2) - width;
  const longest = Math.min(names.width, LONGEST_NAME);
  names.width = Math.min(longest, SHORTEST_NAME);
  for (const column of columns.slice(1).sort((a, b) => a.keep - b.keep)) {
    if (excess() > 0 && columns.length > 2) columns.splice(columns.indexOf(column), 1);
  }
  names.width = Math.max(1, Math.min(longest, names.width - excess()));
  return Array.from({length: names.cells.length + 1}, (_, row) =>
    columns
      .map(column => {
        const cell = clip(row === 0 ? column.title : column.cells[row - 1]!, column.width);
        const padding = ' '.repeat(column.width - widthOf(cell));
        return column.left ? cell + padding : padding + cell;
      })
      .join('  ')
      .trimEnd(),
  );
}
