type ReadHeader = (name: string) => string | undefined;

// Anybody can send these headers, and one wild value would spoil the histogram's sum for good.
const MAX_SECONDS = 3600;

function arrivalSeconds(header: ReadHeader): number {
  const start = header('x-request-start') ?? header('x-queue-start');
  if (start === undefined) {
    const hex = /Root=1-([\da-f]{8})-/i.exec(header('x-amzn-trace-id') ?? '')?.[1];
    return Number.parseInt(hex ?? '', 16);
  }
  // Seconds, milliseconds or microseconds: the first ten digits are always the seconds.
  const [, seconds, fraction] = /^(?:t=)?(\d{10})\.?(\d*)/.exec(start.trim()) ?? [];
  return Number(`${seconds}.${fraction}`);
}

/** Seconds since the load balancer took the request, if it says when that was. */
export function queueSeconds(header: ReadHeader): number | undefined {
  const seconds = Date.now() / 1000 - arrivalSeconds(header);
  return seconds >= 0 && seconds <= MAX_SECONDS ? seconds : undefined;
}
