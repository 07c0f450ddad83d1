const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[-+.\deE]*/g;

/** Valid JSON, with each integer that a number would round put in the payload's form for a BigInt. */
export function tagBigIntegers(json: string): string {
  return json.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d{16,}$/.test(token) && String(Number(token)) !== token
      ? `{"$sw":"BigInt","value":"${token}"}`
      : token,
  );
}

/** The position after the string that opens at `start`. */
function endOfString(json: string, start: number): number {
  for (let end = json.indexOf('"', start + 1); ; end = json.indexOf('"', end + 1)) {
    let backslashes = 0;
    while (json[end - 1 - backslashes] === '\\') backslashes++;
    if (backslashes % 2 === 0) return end + 1;
  }
}

/**
 * The text of a valid JSON object with some fields replaced by JSON text, or removed. The others
 * keep their text: parsing would round big integers and turn Ruby's `1.0` into `1`.
 */
export function withFields(json: string, changes: Record<string, string | undefined>): string {
  const members: string[] = [];
  let depth = 0;
  let start = 0;
  let name: string | undefined;
  for (let at = 0; at < json.length; at++) {
    const character = json[at];
    if (character === '"') {
      const end = endOfString(json, at);
      if (name === undefined) {
        start = at;
        name = json.slice(at + 1, end - 1);
        if (name.includes('\\')) name = JSON.parse(`"${name}"`) as string;
      }
      at = end - 1;
    } else if (character === '{' || character === '[') {
      depth++;
    } else if (character === '}' || character === ']' || character === ',') {
      if (depth === 1 && name !== undefined) {
        if (!Object.hasOwn(changes, name)) members.push(json.slice(start, at));
        name = undefined;
      }
      if (character !== ',') depth--;
    }
  }
  for (const [field, value] of Object.entries(changes)) {
    if (value !== undefined) members.push(`${JSON.stringify(field)}:${value}`);
  }
  return `{${members.join(',')}}`;
}
