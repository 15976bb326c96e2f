// A series as the path of a plot.

/** One step to the right for each height. The line breaks at a null; a lone height is a dot. */
export function line(heights, stepped = false) {
  const moves = heights.map((y, x) => {
    if (y === null) return "";
    if (x === 0 || heights[x - 1] === null) return `M${x} ${y}h0`;
    return stepped ? `H${x}V${y}` : `L${x} ${y}`;
  });
  return moves.join("");
}
