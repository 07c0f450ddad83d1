export interface Repeater {
  /** Resolves once the run in progress, if any, has ended. */
  stop(): Promise<void>;
}

/** Runs `work` now, and again `ms` after each run ends. It keeps no process alive. */
export function repeat(
  ms: number,
  work: () => Promise<void>,
  onError: (error: unknown) => void,
): Repeater {
  let timer: NodeJS.Timeout | undefined;
  let stopped = false;
  let running: Promise<void>;
  const run = (): void => {
    running = work()
      .catch(onError)
      .then(() => {
        if (!stopped) timer = setTimeout(run, ms).unref();
      });
  };
  run();
  return {
    stop(): Promise<void> {
      stopped = true;
      clearTimeout(timer);
      return running;
    },
  };
}
