import { startRedis } from '@sluiceway/harness';
import { testEngine } from '@sluiceway/harness/engines';
import { createRedis } from '@sluiceway/redis';
import { expect, test } from 'vitest';
import { OLD_USERS, scenes, sqlite, USERS } from './fixtures/scene.js';

test('moves everyone once, although Redis loses everything half-way', async () => {
  const server = await startRedis();
  const redis = createRedis({ url: server.url });
  const engine = await testEngine(redis, server.url);
  const { source, target, open, run } = await scenes(() => redis, sqlite)(
    `${USERS} create table follows (fan integer not null references users, star integer not null references users, primary key (fan, star));`,
    `with recursive n(i) as (select 1 union all select i + 1 from n where i < 40) insert into users select i, 'u' || i from n;
     insert into follows select id, 41 - id from users;`,
    OLD_USERS,
  );
  let frozen = 0;
  const freeze = () => ++frozen === 15 && server.client.flushall();
  const status = await run(open({ hooks: { freeze } }, { batchSize: 4 }), { engine });
  expect(status).toMatchObject({
    state: 'completed',
    subjects: { completed: 40 },
    records: { waiting: 0 },
  });
  const query =
    'select f.name a, s.name b from follows join users f on f.id = fan join users s on s.id = star';
  expect(await target.rows(query)).toEqual(await source.rows(query));
  expect(await target.rows('select count(*) from users')).toEqual(['43']);
  await engine.close();
  await redis.close();
  await server.stop();
});
