// Draws an exact number against the shared one. The broker keeps only the latest
// value, so the history is what this page has seen since it was opened.

const maxPoints = 40;
const [width, height, margin] = [200, 72, 10];
const histories = new Map();

export function drawCharts() {
  const figures = [...document.querySelectorAll(".chart")];
  for (const id of histories.keys()) {
    if (!figures.some((figure) => figure.id === id)) histories.delete(id);
  }
  for (const figure of figures) {
    const { time, exact, reduced } = figure.dataset;
    const earlier = (histories.get(figure.id) ?? []).filter((point) => point.time !== time);
    const points = [...earlier, { time, exact: Number(exact), reduced: Number(reduced) }].slice(-maxPoints);
    histories.set(figure.id, points);
    draw(figure.querySelector("svg"), points.length > 1 ? points : [points[0], points[0]]);
  }
}

function draw(svg, points) {
  const values = points.flatMap((point) => [point.exact, point.reduced]);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  // Without some least span, the smallest difference would fill the whole height.
  const span = Math.max(high - low, Math.abs(high) / 10) || 1;
  const x = (i) => margin + (i * (width - 2 * margin)) / (points.length - 1);
  const y = (value) => height / 2 - ((value - (low + high) / 2) / span) * (height - 2 * margin);

  svg.replaceChildren();
  for (const series of ["reduced", "exact"]) {
    add(svg, "polyline", { class: series, points: points.map((point, i) => `${x(i)},${y(point[series])}`).join(" ") });
    add(svg, "circle", { class: series, cx: x(points.length - 1), cy: y(points.at(-1)[series]), r: 4 });
  }
}

function add(svg, name, attributes) {
  const element = document.createElementNS(svg.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  svg.append(element);
}
