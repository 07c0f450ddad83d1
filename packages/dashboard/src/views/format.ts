const WHOLE = new Intl.NumberFormat('en-US', { maximumFractionDigits: 0 });
const SMALL = new Intl.NumberFormat('en-US', { maximumSignificantDigits: 2 });

export const formatCount = (count: number): string => WHOLE.format(count);

export const formatRate = (rate: number): string => (rate < 10 ? SMALL : WHOLE).format(rate);

export const counted = (count: number, noun: string): string =>
  `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;

const UNITS: [suffix: string, ms: number][] = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
  ['s', 1_000],
];

/** The two largest units, such as `3m 20s`; milliseconds below a second. */
export function formatSpan(ms: number): string {
  const largest = UNITS.findIndex(([, size]) => ms >= size);
  if (largest < 0) return ms > 0 ? `${Math.round(ms)}ms` : '0s';
  let rest = ms;
  const parts = UNITS.slice(largest, largest + 2).flatMap(([suffix, size]) => {
    const amount = Math.floor(rest / size);
    rest %= size;
    return amount > 0 ? `${amount}${suffix}` : [];
  });
  return parts.join(' ');
}

export function formatMoment(at: number): string {
  const ahead = at - Date.now();
  if (Math.abs(ahead) < 1000) return 'just now';
  return ahead > 0 ? `in ${formatSpan(ahead)}` : `${formatSpan(-ahead)} ago`;
}

export const shorten = (text: string, length: number): string =>
  text.length > length ? `${text.slice(0, length)}…` : text;
