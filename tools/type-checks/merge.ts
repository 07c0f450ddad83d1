// Never run: the type checker fails here if a merge may name what its tables lack.
import { defineMerge } from '@sluiceway/migration-core';

interface Tables {
  users: { id: number; email: string };
}

defineMerge<Tables>({ subject: 'users', models: { users: { match: 'email' } } });
// @ts-expect-error there is no such table
defineMerge<Tables>({ subject: 'people' });
// @ts-expect-error there is no such model
defineMerge<Tables>({ subject: 'users', models: { people: {} } });
