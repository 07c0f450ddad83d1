// Adds a delay to each of Redis's replies. It has a process of its own, like the network it imitates.
import { startProxy } from '@sluiceway/harness';

const proxy = await startProxy(Number(process.argv[2]));
proxy.delayMs = Number(process.argv[3]);
console.log(String(proxy.port));
