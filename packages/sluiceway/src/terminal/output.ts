import { printable } from '@sluiceway/core/internal';

/** One line of the command's result. Users' text in it cannot drive the terminal. */
export function print(line = ''): void {
  process.stdout.write(`${printable(line)}\n`);
}

/** One line beside the result, on standard error, so that `--json` output stays parsable. */
export function notice(line: string): void {
  process.stderr.write(`${printable(line)}\n`);
}

export function printJson(value: unknown): void {
  // The escapes that `printable` adds are valid JSON too.
  print(JSON.stringify(value));
}

/** Aligned columns, with numbers to the right. */
export function printTable(header: string[], rows: (string | number)[][]): void {
  const text = (cell: string | number): string =>
    typeof cell === 'number' ? cell.toLocaleString('en-US') : printable(cell);
  const widths = header.map((title, column) =>
    rows.reduce((width, row) => Math.max(width, text(row[column] ?? '').length), title.length),
  );
  for (const row of [header, ...rows]) {
    const cells = row.map((cell, column) => {
      const pad = typeof rows[0]?.[column] === 'number' ? 'padStart' : 'padEnd';
      return text(cell)[pad](widths[column] ?? 0);
    });
    print(cells.join('  ').trimEnd());
  }
}
