// Round numbers for the axis of a plot.

/** A round step that cuts a span into three to six parts. */
function step(span) {
  const power = 10 ** Math.floor(Math.log10(span / 6));
  return power * [1, 2, 5, 10].find((factor) => span / (power * factor) <= 6);
}

export function range(low, high) {
  if (low === high) return [low - 1, high + 1];
  const size = step(high - low);
  return [Math.floor(low / size) * size, Math.ceil(high / size) * size];
}

export function ticks(from, to) {
  const size = step(to - from);
  const first = Math.ceil(from / size - 1e-9);
  const length = Math.floor(to / size + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => Number(((first + index) * size).toPrecision(6)));
}
