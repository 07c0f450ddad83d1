// Never run: the type checker fails here if a wrong payload compiles, or a right one does not.
import { defineJob, type Jobs, type Middleware } from '@sluiceway/jobs';
import { z } from 'zod';

interface Account {
  tenant: string;
  since: Date;
}

declare const jobs: Jobs;
declare const byTenant: Middleware<{ tenant: string }>;
declare const byRegion: Middleware<{ region: string }>;

const sync = defineJob({
  name: 'Sync',
  queue: (payload) => payload.tenant,
  use: [byTenant],
  perform: (payload: Account, { signal }) => [payload, signal.aborted],
});
const parsed = defineJob({
  name: 'Parsed',
  schema: z.object({ count: z.number() }),
  perform: (payload) => payload.count.toFixed(),
});
const tick = defineJob({ name: 'Tick', perform: () => {} });

void jobs.enqueue(sync, { tenant: 'a', since: new Date() });
void jobs.enqueue(tick);
void jobs.enqueue('InRuby', [1]);
// @ts-expect-error a field is missing
void jobs.enqueue(sync, { tenant: 'a' });
// @ts-expect-error the payload is missing
void jobs.enqueue(sync);
// @ts-expect-error the schema decides the type
void jobs.enqueueMany(parsed, [{ count: '1' }]);
// @ts-expect-error a request is checked too
void jobs.enqueueMany([parsed.with({ count: '1' })]);

defineJob({
  name: 'Mismatched',
  // @ts-expect-error the middleware needs a field that the payload lacks
  use: [byRegion],
  perform: (payload: Account, { signal }) => [payload, signal],
});
