import type { Place, SqlLayout } from '../rig/databases.js';
import { BACKFILL_ROWS } from '../terms.js';
import { type Evidence, type Findings, groupBy, type Violation } from './evidence.js';

/** Every pass that was started has visited each row exactly once, and has called back. */
export async function checkBackfills(evidence: Evidence, sql: SqlLayout<Place>): Promise<Findings> {
  const violations: Violation[] = [];
  let rows = 0;
  for (const [dialect, place] of Object.entries(sql.backfills)) {
    const passesOf = (type: 'pass-started' | 'pass-completed'): Set<number> =>
      new Set(evidence.all(type).flatMap((entry) => (entry.dialect === dialect ? entry.pass : [])));
    const completed = passesOf('pass-completed');
    const found = await place.query(
      'select pass, count(*) as visits, count(distinct item) as items from visits group by pass',
    );
    const byPass = new Map(found.map((row) => [Number(row.pass), row]));
    for (const pass of new Set([...passesOf('pass-started'), ...byPass.keys()])) {
      const visits = Number(byPass.get(pass)?.visits ?? 0);
      const items = Number(byPass.get(pass)?.items ?? 0);
      rows += items;
      if (visits === BACKFILL_ROWS && items === visits && completed.has(pass)) continue;
      violations.push({
        guarantee: 'backfill',
        detail: `Pass ${pass} on ${dialect} made ${visits} visits to ${items} of ${BACKFILL_ROWS} rows, and ${completed.has(pass) ? 'called' : 'did not call'} back.`,
        isUnfinished: !completed.has(pass),
      });
    }
  }
  return { violations, counts: { 'backfilled rows': rows } };
}

interface Row {
  name: string;
  owner: string | null;
  parent: string | null;
  reviewer: string | null;
}

// Rows are told apart, and references followed, by name: the ids differ between the two sides.
const FORUM = `
  select name, name as owner, null as parent, null as reviewer from users where name <> 'native'
  union all select name, null, null, null from tags
  union all select p.name, u.name, t.name, r.name from posts p
    left join users u on u.id = p.user_id left join tags t on t.id = p.tag_id
    left join users r on r.id = p.reviewer_id
  union all select c.name, u.name, p.name, null from comments c
    left join posts p on p.id = c.post_id left join users u on u.id = p.user_id`;

/** The target has each row of each requested subject exactly once, with its references. */
export async function checkMerge(evidence: Evidence, sql: SqlLayout<Place>): Promise<Findings> {
  const read = async (place: Place): Promise<Row[]> => (await place.query(FORUM)) as never;
  const [source, target] = await Promise.all([read(sql.source), read(sql.target)]);
  const requested = evidence.all('subjects-requested').flatMap(({ ids }) => ids);
  // A request whose answer was lost may have been taken. Then that subject must be whole too.
  const moved = new Set([
    ...requested.map((id) => `user ${id}`),
    ...target.flatMap(({ owner }) => owner ?? []),
  ]);
  const owned = source.filter(({ owner }) => owner !== null && moved.has(owner));
  const needed = new Set(owned.map(({ parent }) => parent));
  const shared = source.filter(({ owner, name }) => owner === null && needed.has(name));
  const describe = ({ name, owner, parent, reviewer }: Row): string =>
    JSON.stringify([name, owner, parent, moved.has(reviewer ?? '') ? reviewer : null]);
  const expected = new Set([...owned, ...shared].map(describe));
  const found = groupBy(target, describe);

  const violations: Violation[] = [];
  for (const row of new Set([...expected, ...found.keys()])) {
    const count = found.get(row)?.length ?? 0;
    if (count === Number(expected.has(row))) continue;
    const detail = `The target has ${count} of ${row}, and should have ${Number(expected.has(row))}.`;
    violations.push({ guarantee: 'merge', detail, isUnfinished: count < 2 });
  }
  return { violations, counts: { 'merged rows': target.length } };
}
