import { figure } from "./checks.js";

export interface Bar {
  readonly label: string;
  readonly value: number;
  readonly ours: boolean;
  /** Drawn as a tick across the bar. */
  readonly mark?: number;
}

const WIDTH = 640;
const LABEL_WIDTH = 190;
const BAR_WIDTH = 370;
const LINE = 20;

const xml = (text: string) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
const text = (x: number, y: number, content: string, attributes = "") =>
  `<text x="${x}" y="${y}" ${attributes}>${xml(content)}</text>`;

/** Groups of horizontal bars on one linear scale from zero. Its own background keeps it legible on a dark page. */
export function barChart(title: string, caption: string, groups: Bar[][]): string {
  const most = Math.max(1, ...groups.flat().flatMap(({ value, mark = 0 }) => [value, mark]));
  const x = (value: number) => Math.round(LABEL_WIDTH + (BAR_WIDTH * value) / most);
  const parts = [text(12, 22, title, 'font-size="14" font-weight="bold"')];
  let y = 38;
  for (const group of groups) {
    for (const { label, value, ours, mark = 0 } of group) {
      const fill = ours ? "#2b6cb0" : "#a0aec0";
      parts.push(
        text(LABEL_WIDTH - 8, y + 12, label, 'text-anchor="end"'),
        `<rect x="${x(0)}" y="${y}" width="${x(value) - x(0)}" height="${LINE - 4}" fill="${fill}"/>`,
        text(x(Math.max(value, mark)) + 6, y + 12, figure(value)),
      );
      if (mark) parts.push(`<rect x="${x(mark) - 1}" y="${y - 1}" width="2" height="${LINE - 2}" fill="#ed8936"/>`);
      y += LINE;
    }
    y += LINE / 2;
  }
  parts.push(text(12, y + 10, caption, 'font-size="11" fill="#4a5568"'));
  const height = y + 22;
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="12" role="img">
<title>${xml(title)}</title>
<rect width="100%" height="100%" fill="#fff"/>
${parts.join("\n")}
</svg>
`;
}
