import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { hasCode, SluicewayError } from '@sluiceway/core';

export function csvError(path: string, problem: string): SluicewayError {
  return new SluicewayError('CSV_INVALID', `${path}: ${problem}.`);
}

/** The encoding that a file shows by its first bytes. A byte-order mark outranks `declared`. */
export async function detectEncoding(path: string, declared: string | undefined): Promise<string> {
  const file = await open(path);
  const { buffer, bytesRead } = await file.read(Buffer.alloc(512)).finally(() => file.close());
  const head = buffer.subarray(0, bytesRead);
  const mark = head.toString('hex', 0, 4);
  if (mark === '504b0304' || mark === 'd0cf11e0') {
    throw csvError(path, 'this is a workbook or an archive; save the sheet as CSV');
  }
  if (mark === 'fffe0000' || mark === '0000feff') {
    throw csvError(path, 'the file is in UTF-32; save it as UTF-8');
  }
  if (mark.startsWith('efbbbf')) return 'utf-8';
  if (mark.startsWith('fffe')) return 'utf-16le';
  if (mark.startsWith('feff')) return 'utf-16be';
  if (declared !== undefined) return declared;
  // In UTF-16, delimiters and line ends are half zeros; a stray NUL in UTF-8 is alone.
  const zeros = [0, 1].map(
    (side) => head.filter((byte, at) => byte === 0 && at % 2 === side).length,
  );
  const [even = 0, odd = 0] = zeros;
  if (even + odd < 2) return 'utf-8';
  return odd > even ? 'utf-16le' : 'utf-16be';
}

/** The file as UTF-8, from `offset` bytes into that form. From 0, its encoding is checked too. */
export async function* readAsUtf8(
  path: string,
  encoding: string,
  offset = 0,
): AsyncGenerator<Buffer> {
  if (encoding === 'utf-8' && offset > 0) return yield* createReadStream(path, { start: offset });
  const decoder = new TextDecoder(encoding, { fatal: true, ignoreBOM: true });
  let skip = offset;
  try {
    for await (const chunk of createReadStream(path)) {
      const bytes = Buffer.from(decoder.decode(chunk, { stream: true }));
      if (bytes.length > skip) yield bytes.subarray(skip);
      skip = Math.max(0, skip - bytes.length);
    }
    decoder.decode();
  } catch (error) {
    if (!hasCode(error, 'ERR_ENCODING_INVALID_ENCODED_DATA')) throw error;
    const fix = "save it as UTF-8, or name its encoding, such as encoding: 'windows-1252'";
    throw csvError(path, `the file is not valid ${encoding.toUpperCase()}; ${fix}`);
  }
}
