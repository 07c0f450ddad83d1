import { memoryEngine } from '@sluiceway/jobs';
import { engineConformance } from '@sluiceway/jobs/conformance';
import { expect, test } from 'vitest';

for (const { name, run } of engineConformance({ create: memoryEngine })) test(name, run);

test('the suite fails an engine that ignores ids', async () => {
  const create = () => {
    const engine = memoryEngine();
    let count = 0;
    const rename = (job) => ({ ...job, id: `id${count++}` });
    return { ...engine, enqueue: (jobs) => engine.enqueue(jobs.map(rename)) };
  };
  const once = engineConformance({ create }).find(({ name }) => name.includes('an id once'));
  await expect(once.run()).rejects.toMatchObject({ code: 'ERR_ASSERTION' });
});
