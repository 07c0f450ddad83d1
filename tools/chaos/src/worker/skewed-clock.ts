let offsetMs = 0;

const trueNow = Date.now;
Date.now = (): number => trueNow() + offsetMs;
globalThis.Date = new Proxy(Date, {
  construct: (target, args, newTarget): Date =>
    Reflect.construct(target, args.length === 0 ? [Date.now()] : args, newTarget),
});

/** Moves this process's wall clock, as a wrong time server would. */
export function setSkew(skewMs: number): void {
  offsetMs = skewMs;
}
