import { createRateLimiter } from '@sluiceway/rate-limiter';
import { createRedis } from '@sluiceway/redis';

const redis = createRedis();
const logins = createRateLimiter(redis, { name: 'example-logins', limit: 3, period: '1m' });

for (const user of ['ada', 'ada', 'ada', 'ada', 'bo']) {
  const { allowed, remaining, retryAfterMs } = await logins.take(user);
  const seconds = Math.ceil(retryAfterMs / 1000);
  console.log(allowed ? `${user}: ${remaining} left` : `${user}: try again in ${seconds} s`);
}

await Promise.all([logins.reset('ada'), logins.reset('bo')]);
await redis.close();
