import { CamelCasePlugin, type Dialect, Kysely, ParseJSONResultsPlugin } from 'kysely';
import { onTestFinished } from 'vitest';
import type { Context } from './context.js';
import { describeInserts } from './inserts.js';
import { describeKeysets } from './keysets.js';
import { describeSchema } from './schema.js';
import { describeValues } from './values.js';

export function withPlugins(dialect: Dialect) {
  const app = new Kysely<any>({
    dialect,
    plugins: [new CamelCasePlugin(), new ParseJSONResultsPlugin()],
  });
  onTestFinished(() => app.destroy());
  return app;
}

/** What must hold on every database. */
export function describeDialect(context: Context) {
  describeSchema(context);
  describeValues(context);
  describeInserts(context);
  describeKeysets(context);
}
