// What a strip or a layout would be: its channels, and its wire from LED to LED.

const MARGIN_PX = 12;
const MAX_PITCH_PX = 22;
const MAX_HEIGHT_PX = 150;

const some = (names) => names.slice(0, 3).join(", ") + (names.length > 3 ? ` and ${names.length - 3} more` : "");

export function showPreview(element, { notes, channels, shared_with: shared = [], moves = [], places = [] }) {
  element.hidden = false;
  element.querySelector("p").textContent = [
    channels && channels[0] <= channels[1] && `Channels ${channels.join("–")}${shared.length ? `, shared with ${some(shared)}` : ""}.`,
    moves.length && `This moves the channels of ${some(moves)}.`,
    ...notes,
  ].filter(Boolean).join(" ");

  const extent = (axis) => [Math.min(...places.map((place) => place[axis])), Math.max(...places.map((place) => place[axis]))];
  const [[left, right], [top, bottom]] = [extent(0), extent(1)];
  const canvas = element.querySelector("canvas");
  canvas.hidden = !(bottom > top); // a row tells nothing
  if (canvas.hidden) return;
  const width = element.clientWidth;
  const pitch = Math.min(MAX_PITCH_PX, (width - 2 * MARGIN_PX) / (right - left), (MAX_HEIGHT_PX - 2 * MARGIN_PX) / (bottom - top));
  [canvas.width, canvas.height] = [width, (bottom - top) * pitch + 2 * MARGIN_PX].map((side) => side * devicePixelRatio);
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  const points = places.map(([x, y]) => [width / 2 + (x - (left + right) / 2) * pitch, MARGIN_PX + (y - top) * pitch]);
  const dot = ([x, y], radius, colour) => {
    context.fillStyle = colour;
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    context.fill();
  };
  context.strokeStyle = "#7cc4ff";
  for (const point of points) context.lineTo(...point);
  context.stroke();
  for (const point of points) dot(point, Math.min(3, pitch / 4), "#eceff4");
  dot(points[0], 6, "#6fdc96");
}
