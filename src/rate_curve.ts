/** What a run of requests showed, from its start to the pause that ended it. Rates are per ms. */
export interface Evidence {
  /** The rate that the server surely accepts: successes over the time taken, pause included. */
  low: number;
  /** The rate that it surely does not exceed. */
  high: number;
  /** Whether the run was shorter than the pause, so that `high` is a count and not a speed. */
  isCount: boolean;
  /** How long the pause was. */
  pause: number;
  /** How many successes all runs since the limit first showed have had. */
  successes: number;
}

/** How a rate develops after a pause: up to a level, along it, then ever faster above it. */
export interface Curve {
  /** The rate at the start, per ms. */
  from: number;
  /** The rate of the plateau, per ms. */
  level: number;
  /** The time in which the distance to the plateau halves. */
  ramp: number;
  /** When the plateau ends. */
  plateau: number;
  /** The time in which the rate doubles, once it grows at full speed. */
  doubling: number;
}

/** For a limit that let nothing through, and so showed no rate. */
export const SLOW_START: Curve = { from: 0.01, level: 0.01, ramp: 1, plateau: 0, doubling: 200 };

/** How near the plateau comes to the ceiling. The rest is room for jitter. */
const HEADROOM = 0.96;
/** Each probe above the limit costs a pause, so the plateau lasts this many pauses. */
const PLATEAU_PAUSES = 14;
/** Fewer successes than this may be chance, and earn a shorter plateau. */
const CONVINCING = 20;

/** Plans the rate after a pause. */
export function planCurve({ low, high, isCount, pause, successes }: Evidence): Curve {
  // A long pause is rarely wasted: it tends to end just when the allowance returns.
  const unit = Math.min(pause, Math.sqrt(pause * 1000));
  const level = high * HEADROOM;
  return {
    from: Math.min(level, Math.sqrt(low * high)),
    level,
    ramp: isCount ? unit / 4 : pause * 2,
    plateau: unit * PLATEAU_PAUSES * Math.min(1, successes / CONVINCING),
    doubling: unit,
  };
}

/** How many times the rate has doubled since the plateau. It starts gently, to find a near limit. */
export function doublings({ plateau, doubling }: Curve, elapsed: number): number {
  const steps = Math.max(0, elapsed - plateau) / doubling;
  return steps < 2 ? steps ** 2 / 4 : steps - 1;
}

/** The rate, per ms, at `elapsed` after the pause. */
export function rateOn(curve: Curve, elapsed: number): number {
  const { from, level, ramp } = curve;
  return (level - (level - from) / 2 ** (elapsed / ramp)) * 2 ** doublings(curve, elapsed);
}
