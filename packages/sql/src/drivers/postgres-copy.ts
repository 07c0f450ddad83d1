import type Pg from 'pg';

/** As the only parameter of a `copy … from stdin`, the rows to send. Our own pools know it. */
export class CopyInput {
  readonly bytes: Buffer;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }
}

interface CopyConnection {
  sendCopyFromChunk(chunk: Buffer): void;
  endCopyFrom(): void;
}

/** Teaches a client's `query` to take a `CopyInput`, which Kysely passes through untouched. */
export function allowCopy(pg: typeof Pg, client: Pg.Client): void {
  const query = client.query.bind(client) as (...args: unknown[]) => unknown;
  const copy = (text: string, input: CopyInput): Promise<unknown> =>
    new Promise((resolve, reject) => {
      const statement = new pg.Query(text, (error, result) =>
        error ? reject(error) : resolve(result),
      );
      const handleCopyInResponse = (connection: CopyConnection): void => {
        connection.sendCopyFromChunk(input.bytes);
        connection.endCopyFrom();
      };
      query(Object.assign(statement, { handleCopyInResponse }));
    });
  client.query = ((...args: unknown[]): unknown => {
    const input = (args[1] as unknown[] | undefined)?.[0];
    return input instanceof CopyInput ? copy(args[0] as string, input) : query(...args);
  }) as Pg.Client['query'];
}
