import type { ColumnSchema, ExactValue } from '@sluiceway/sql';

const DECIMAL = /^([-+]?)(\d*)(?:\.(\d*))?(?:e([-+]?\d+))?$/i;
const JSON_SCALAR = /"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g;

function canonicalNumber(text: string): string {
  const [, sign, whole = '', fraction = '', power = '0'] = DECIMAL.exec(text) ?? [];
  if (whole + fraction === '') return text;
  const padded = (whole + fraction).replace(/^0+/, '');
  let end = padded.length;
  while (padded[end - 1] === '0') end--;
  if (end === 0) return '0';
  const exponent = Number(power) - fraction.length + padded.length - end;
  return `${sign === '-' ? '-' : ''}${padded.slice(0, end)}e${exponent}`;
}

/** Numbers become marked text first, since parsing would round the large ones. */
function canonicalJson(text: string): string {
  const marked = text.replace(JSON_SCALAR, (token) =>
    token.startsWith('"') ? `"s${token.slice(1)}` : `"n${canonicalNumber(token)}"`,
  );
  const sorted = (_key: string, value: unknown): unknown =>
    typeof value === 'object' && value !== null && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
      : value;
  try {
    return JSON.stringify(JSON.parse(marked), sorted);
  } catch {
    return text;
  }
}

/** One text for all the spellings of a value that a column treats as the same, such as 1.5 and 1.50. */
export function comparable(value: ExactValue, column: ColumnSchema): string | null {
  if (value === null) return null;
  if (typeof value === 'object') return `\\x${value.toString('hex')}`;
  const text = String(value);
  if (column.dialect === 'sqlite') return column.baseType === 'text' ? text : canonicalNumber(text);
  switch (column.kind) {
    case 'integer':
    case 'decimal':
    case 'float':
      return canonicalNumber(text);
    case 'boolean':
      return String(text === 'true' || text === '1');
    case 'uuid':
      return text.toLowerCase().replace(/[{}-]/g, '');
    case 'json':
      return canonicalJson(text);
    case 'time':
    case 'datetime':
    case 'instant':
      return text
        .replace(/\+00$/, '')
        .replace(/^\d+:\d\d$/, '$&:00')
        .replace(/\.(\d*?)0*$/, (_, digits: string) => (digits === '' ? '' : `.${digits}`));
    default:
      return text;
  }
}
