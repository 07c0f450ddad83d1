import { defineMerge, type MergeDefinition, type MergeHooks } from '@sluiceway/migration-core';
import type { Tables } from './marketplace.js';

/** All that the foreign keys cannot say. */
export function definePortalMerge(hooks: MergeHooks = {}): MergeDefinition {
  return defineMerge<Tables>({
    subject: 'users',
    // The forum moves at once, and each post gets its author when the author arrives.
    include: ['forum_posts'],
    models: {
      users: { consent: 'account', match: 'email' },
      categories: { match: 'name' },
      items: { scope: "state <> 'draft'" },
      likes: { consent: 'social' },
      follows: { consent: 'social' },
    },
    hooks,
  });
}
