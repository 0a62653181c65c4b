import { parse } from "csv-parse/sync";
import { ConfigError } from "../client/errors.js";
import { messageOf, quote } from "../common/text.js";
import { isBlank, isTime, RoundTripSheet, siteKey } from "./round-trips.js";

interface Row {
  readonly cells: readonly string[];
  readonly place: (column: number) => string;
}

/** Reads a matrix with the sites along its top and left, or a list of `from, to, round trip`. */
export function csvSheet(text: string, file: string): RoundTripSheet {
  const sheet = new RoundTripSheet(file);
  const rows = rowsOf(text, file);
  const namesTwoSites = ({ cells: [, to = "", rtt = ""] }: Row) => !isBlank(to) && !/^[-+.,\d]/.test(to) && isTime(rtt);
  const [first, ...others] = rows;
  if (!first) throw new ConfigError(`${file}: no table; separate cells by commas, semicolons or tabs`);
  const isList = rows.every(({ cells }) => cells.length <= 3) && rows.some(namesTwoSites) && first.cells[0] !== "";
  if (!isList) addMatrix(sheet, first, others);
  else for (const row of isTime(first.cells[2] ?? "") ? rows : others) addPair(sheet, row);
  return sheet;
}

function addPair(sheet: RoundTripSheet, { cells: [from, to, rtt = ""], place }: Row): void {
  if (!from || !to) throw new ConfigError(`${place(from ? 1 : 0)}: expected two sites and their round trip`);
  sheet.add(from, to, rtt, place(2));
}

function addMatrix(sheet: RoundTripSheet, header: Row, rows: readonly Row[]): void {
  const names = rows.map(({ cells }) => cells[0] ?? "");
  const [corner = ""] = header.cells;
  if (header.cells.some(isTime) && header.cells.slice(1).every((cell) => isTime(cell) || isBlank(cell))) {
    throw new ConfigError(`${header.place(1)}: the first row must name the sites`);
  }
  const lacksCorner = corner !== "" && siteKey(corner) === siteKey(names[0] ?? "");
  const columns = lacksCorner ? ["", ...header.cells] : header.cells;
  for (const { cells, place } of rows) {
    const [from, ...values] = cells;
    if (!from) throw new ConfigError(`${place(0)}: the row must start with the name of a site`);
    const [second = ""] = values;
    if (names.includes(second) && !isBlank(second) && !isTime(second))
      throw new ConfigError(`${place(1)}: a list must have exactly three columns: two sites, then their round trip`);
    // A lone cell is a site only if a column has its name. Otherwise it is a note under the table.
    if (values.length > 0 || columns.includes(from)) sheet.addSite(from, place(0));
    for (const [offset, value] of values.entries()) {
      const to = columns[offset + 1];
      if (to) sheet.add(from, to, value, place(offset + 1));
      else if (!isBlank(value)) throw new ConfigError(`${place(offset + 1)}: ${quote(value)} is under no site's name`);
    }
  }
  for (const name of columns.slice(1)) if (name) sheet.addSite(name, header.place(0));
  // Only a triangle has a site with no row or no column.
  if (!sheet.hasBothDirections) return;
  const [inRows, inColumns] = [new Set(names.map(siteKey)), new Set(columns.slice(1).map(siteKey))];
  for (const {
    cells: [name = ""],
    place,
  } of rows) {
    if (!inColumns.has(siteKey(name))) sheet.doubt(name, place(0), "has a row but no column");
  }
  for (const [column, name] of columns.entries()) {
    if (column > 0 && !inRows.has(siteKey(name)))
      sheet.doubt(name, header.place(column - Number(lacksCorner)), "has a column but no row");
  }
}

/** The rows from the header on, without the titles, comments and empty rows and columns around them. */
function rowsOf(text: string, file: string): Row[] {
  const lines = text.split("\n").filter((line) => !line.startsWith("#"));
  const linesWith = (delimiter: string) => lines.filter((line) => line.includes(delimiter)).length;
  // The comma comes last, since it may also be a decimal mark.
  const delimiter = ["\t", ";", "|", ","].reduce((best, other) => (linesWith(other) > linesWith(best) ? other : best));
  const found: { cells: string[]; line: number }[] = [];
  try {
    parse(text, {
      delimiter,
      comment: "#",
      comment_no_infix: true,
      ltrim: delimiter !== "\t",
      relax_column_count: true,
      relax_quotes: true,
      on_record: (record: string[], { lines: line }) => {
        const cells = record.map((cell) => cell.trim());
        found.push({ cells: cells.slice(0, cells.findLastIndex(Boolean) + 1), line });
        return null;
      },
    });
  } catch (error) {
    throw new ConfigError(`${file}: ${messageOf(error)}`);
  }
  const filled = found.filter(({ cells }) => !cells.every((cell) => /^[-:]*$/.test(cell)));
  const start = filled.findIndex(({ cells }) => cells.length > 1);
  const table = start < 0 ? [] : filled.slice(start);
  const margin = table.reduce((least, { cells }) => Math.min(least, cells.findIndex(Boolean)), Infinity);
  return table.map(({ cells, line }) => ({
    cells: cells.slice(margin),
    place: (column) => `${file}:${line}, column ${margin + column + 1}`,
  }));
}
