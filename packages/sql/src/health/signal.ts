export interface HealthReading {
  healthy: boolean;
  /** What was seen, in words for an operator: `replica-2 is 14.0 s behind; the limit is 5.0 s`. */
  detail?: string;
  value?: number;
}

/** Something that says whether the system can bear more work. */
export interface HealthSignal {
  name: string;
  /** Throwing, or taking too long, makes the signal broken. */
  read(signal: AbortSignal): HealthReading | boolean | Promise<HealthReading | boolean>;
  /** Overrides the monitor's setting for this signal. */
  whenBroken?: 'hold' | 'pass';
}

/** Why work must wait. */
export interface HealthHold {
  signal: string;
  detail: string;
  value: number | undefined;
  /** The signal could not be read; `detail` says why. */
  broken: boolean;
  readAt: number;
}
