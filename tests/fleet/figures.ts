/** The most of `times` that fall within any one `window`. */
export function busiest(times: number[], window = 1000): number {
  const sorted = times.toSorted((one, other) => one - other);
  let first = 0;
  return sorted.reduce((most, time, last) => {
    while (time - sorted[first] >= window) first++;
    return Math.max(most, last - first + 1);
  }, 0);
}
