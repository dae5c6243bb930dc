// The map: a grid or tiles, the vehicle and its path, the lines of bearing, and the positions.

const COLOURS = ["#0050c8", "#b34700", "#007a4d", "#8a1fa8", "#00707f", "#6b5900", "#b8005c"];
const RADIANS = Math.PI / 180;

export const colour = (emitter) => (emitter.number ? COLOURS[(emitter.number - 1) % COLOURS.length] : "#555");

const map = L.map("map", { preferCanvas: true, zoomSnap: 0.25, maxZoom: 19, zoomAnimation: false, zoomControl: false });
map.attributionControl.setPrefix(false);
map.setView([0, 0], 14);
const drawn = L.layerGroup().addTo(map);
// What changes with every slot is drawn apart, so that the canvas with all the lines is left alone.
const live = { renderer: L.svg(), interactive: false };
const tail = L.polyline([], { ...live, color: "#000", weight: 3 }).addTo(map);
const newest = L.polyline([], { ...live, color: "#c00000", weight: 4 }).addTo(map);
const vehicle = L.marker([0, 0], { interactive: false, keyboard: false, zIndexOffset: 1000 });
const followButton = document.getElementById("follow");
let firstLongitude = null;
let following = true;
let wanted = []; // what following keeps in view, besides the vehicle
let tiles = null;

// Longitudes run on past ±180°, so that a drive across that meridian stays in one piece.
function near([latitude, longitude]) {
  firstLongitude ??= longitude;
  return [latitude, longitude - 360 * Math.round((longitude - firstLongitude) / 360)];
}

// The scale is as long as a square of the grid.
const scale = L.DomUtil.create("div", "leaflet-control-scale-line");
Object.assign(L.control({ position: "bottomleft" }), { onAdd: () => scale }).addTo(map);
L.control.zoom({ position: "bottomleft" }).addTo(map);
let anchor = null; // a corner of the grid

function drawGrid() {
  const metresPerPixel = (40075017 * Math.cos(map.getCenter().lat * RADIANS)) / 256 / 2 ** map.getZoom();
  const decade = 10 ** Math.floor(Math.log10(60 * metresPerPixel));
  const metres = decade * [1, 2, 5, 10].find((each) => each * decade >= 60 * metresPerPixel);
  const pixels = metres / metresPerPixel;
  if (!anchor || anchor.distanceTo(map.getCenter()) > 50 * metres) anchor = map.getCenter();
  const { x, y } = map.latLngToContainerPoint(anchor);
  Object.assign(map.getContainer().style, { backgroundSize: `${pixels}px ${pixels}px`, backgroundPosition: `${x}px ${y}px` });
  scale.style.width = `${pixels}px`;
  scale.textContent = metres < 1000 ? `${metres} m` : `${metres / 1000} km`;
}
map.on("move zoom resize", drawGrid);
drawGrid();

let framing = false;
function frame(always) {
  const places = map.hasLayer(vehicle) ? [vehicle.getLatLng(), ...wanted] : wanted;
  if (!following || !places.length) return;
  const bounds = L.latLngBounds(places);
  bounds.extend(bounds.getCenter().toBounds(wanted.length > 1 ? 300 : 2000));
  // The map moves only when it must, since a map that keeps moving is hard to read.
  const inView = map.getBounds().pad(-0.05).contains(bounds);
  if (!always && inView && map.getBoundsZoom(bounds) - map.getZoom() < 1.5) return;
  framing = true;
  map.fitBounds(bounds, { padding: map.getSize().multiplyBy(0.15), animate: false });
  framing = false;
}

function follow(on) {
  following = on;
  followButton.setAttribute("aria-pressed", on);
  frame(true);
}
followButton.onclick = () => follow(!following);
map.on("dragstart zoomstart", () => framing || follow(false));
new ResizeObserver(() => map.invalidateSize({ animate: false })).observe(map.getContainer());

/** The vehicle, and the bearing that is being heard. Each may be null. */
export function showVehicle(place, headingDeg, bearingDeg) {
  newest.setLatLngs([]);
  if (!place) return vehicle.setOpacity(0.35);
  const [latitude, longitude] = near(place);
  const shape = headingDeg === null ? '<circle r="9"/>' : `<path d="M0 -15 11 13 0 7 -11 13z" transform="rotate(${+headingDeg})"/>`;
  vehicle.setIcon(L.divIcon({ className: "vehicle", iconSize: [36, 36], html: `<svg viewBox="-18 -18 36 36">${shape}</svg>` }));
  vehicle.setLatLng([latitude, longitude]).setOpacity(1).addTo(map);
  tail.setLatLngs([...tail.getLatLngs().slice(0, 1), [latitude, longitude]]);
  if (bearingDeg !== null) {
    const east = (0.1 * Math.sin(bearingDeg * RADIANS)) / Math.cos(latitude * RADIANS);
    newest.setLatLngs([[latitude, longitude], [latitude + 0.1 * Math.cos(bearingDeg * RADIANS), longitude + east]]);
  }
  frame(false);
}

/** The path, and these emitters' lines and positions. `choose` is called with the one that is tapped. */
export function showEmitters(path, emitters, choose) {
  const plain = { interactive: false };
  const placed = emitters.filter((each) => each.number);
  drawn.clearLayers();
  for (const emitter of emitters) {
    const lines = emitter.lines.map((line) => line.map(near));
    // A line ends a little past its position, so that it does not hide the others.
    for (const line of emitter.number ? lines : []) {
      const part = Math.min((1.15 * map.distance(line[0], near(emitter.place))) / map.distance(...line), 1);
      line[1] = line[0].map((start, axis) => start + part * (line[1][axis] - start));
    }
    L.polyline(lines, { ...plain, color: colour(emitter), weight: 1, opacity: emitter.sources ? 0.5 : 0.18 }).addTo(drawn);
  }
  L.polyline(path.map(near), { ...plain, color: "#000", weight: 3 }).addTo(drawn);
  tail.setLatLngs([...path.slice(-1).map(near), ...tail.getLatLngs().slice(-1)]);
  for (const emitter of placed) {
    L.polygon(emitter.rim.map(near), { ...plain, color: "#000", weight: 2, smoothFactor: 0, fillColor: "#ffd54a", fillOpacity: 0.8 }).addTo(drawn);
    const badge = Object.assign(document.createElement("b"), { className: "badge", textContent: emitter.number });
    badge.style.background = colour(emitter);
    // Beside the position, so that it does not hide a small ellipse.
    const icon = L.divIcon({ className: "", html: badge, iconSize: [28, 28], iconAnchor: [-6, 34] });
    L.marker(near(emitter.place), { icon, keyboard: false }).on("click", () => choose(emitter)).addTo(drawn);
  }
  wanted = [...path.slice(-100), ...placed.flatMap((each) => each.rim)].map(near);
  frame(false);
}

/** Tiles from the server that the receiver names, or with null the grid alone. */
export function showTiles(source) {
  if (tiles?.options.source === source?.url) return;
  tiles?.remove();
  tiles = null;
  if (!source) return;
  const open = source.host === "tile.openstreetmap.org";
  const credit = document.createElement(open ? "a" : "span");
  credit.textContent = source.credit ?? (open ? "© OpenStreetMap contributors" : `© ${source.host}`);
  if (open) credit.href = "https://www.openstreetmap.org/copyright";
  tiles = L.tileLayer(source.url, { source: source.url, attribution: credit.outerHTML, maxZoom: 19 }).addTo(map);
}

/** The distance in metres and the true bearing from one place to another. */
export function toward(from, to) {
  const [start, end, turn] = [from[0], to[0], to[1] - from[1]].map((each) => each * RADIANS);
  const north = Math.cos(start) * Math.sin(end) - Math.sin(start) * Math.cos(end) * Math.cos(turn);
  return [map.distance(from, to), Math.atan2(Math.sin(turn) * Math.cos(end), north) / RADIANS];
}
