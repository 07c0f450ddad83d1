import { createJobs, createKillswitch, createRedis, defineJob, redisEngine } from 'sluiceway';

const greet = defineJob({
  name: 'Greet',
  perform: (name: string): void => console.log(`Hello, ${name}`),
});

const redis = createRedis();

export const jobs = createJobs({
  engine: redisEngine(redis),
  jobs: [greet],
  use: [createKillswitch(redis).middleware],
});
