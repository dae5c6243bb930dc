// Asks the receiver for its state, and shows the bearing, the compass and the list of emitters.
// What comes from the receiver is only ever set as text.

import { colour, showEmitters, showTiles, showVehicle, toward } from "./map.js";

const FRESH_S = 2; // a bearing that is older is shown in grey
const SILENT_S = 3; // a receiver that has had no slot for so long has lost its radio

const element = (id) => document.getElementById(id);
const clockS = () => Date.now() / 1000; // unlike performance.now, it runs on while a phone sleeps
const keyOf = (emitter) => `${emitter.signal}/${emitter.number}`;
const placeOf = (slot) => (slot && slot.latitude_deg !== null ? [slot.latitude_deg, slot.longitude_deg] : null);
const degrees = (value) => `${String(((Math.round(value) % 360) + 360) % 360).padStart(3, "0")}°`;
const angle = (value) => `${value < 0 ? "−" : "+"}${Math.abs(Math.round(value))}°`;
const direction = (source) => (source.bearing_deg === null ? angle(source.angle_deg) : degrees(source.bearing_deg));
const distance = (metres) => (metres < 995 ? `${Math.round(metres / 10) * 10} m` : `${(metres / 1000).toFixed(1)} km`);

function age(heard) {
  const seconds = Math.max(clockS() - heard.atS, 0);
  if (seconds < FRESH_S) return "now";
  return seconds < 100 ? `${Math.floor(seconds)} s ago` : `${Math.round(seconds / 60)} min ago`;
}

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

let now = null;
let plot = { path: [], emitters: [] };
let lost = false;
let chosen = null; // the key of the emitter that was tapped
const rows = new Map();
const live = new Map(); // by key: the last bearing that pointed at a position

/** Asks again and again, one request at a time. `take` gets null where there was no answer in time. */
async function poll(path, pauseMs, patienceMs, take) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), patienceMs);
  const answer = await fetch(path, { signal: abort.signal }).then((reply) => reply.json()).catch(() => null);
  clearTimeout(timer);
  setTimeout(poll, pauseMs, path, pauseMs, patienceMs, take);
  take(answer);
}

function dated(items) {
  for (const item of items) item.atS = clockS() - item.age_s;
}

/** The receiver sorts its lines only now and then, so a new bearing goes to the position that it points at. */
function attribute({ key, sources, atS }, place) {
  for (const source of sources.filter((each) => each.bearing_deg !== null)) {
    const misses = plot.emitters.filter((each) => each.signal === key && each.number).map((each) => {
      const [metres, bearingDeg] = toward(place, each.place);
      const missDeg = Math.abs(((source.bearing_deg - each.mounting_error_deg - bearingDeg + 900) % 360) - 180);
      return [missDeg / (5 + 3 * source.bearing_sigma_deg + (60 * each.major_m) / metres), keyOf(each)];
    });
    const [miss, nearest] = misses.sort((a, b) => a[0] - b[0])[0] ?? [];
    if (nearest) live.set(miss < 1 ? nearest : keyOf({ signal: key, number: null }), { sources: [source], atS });
  }
}

/** A row for each position, and one for a frequency's bearings that have none, with when it was last heard. */
function listed() {
  const signals = [...(now?.signals ?? [])].sort((a, b) => a.key - b.key);
  return signals.flatMap(({ key, name, sources, atS }) => {
    const own = plot.emitters.filter((each) => each.signal === key && each.sources);
    if (!own.some((each) => each.number)) return [{ signal: key, number: null, name, sources, atS }];
    own.sort((a, b) => (a.number ?? Infinity) - (b.number ?? Infinity));
    return own.map((each) => {
      const newer = live.get(keyOf(each));
      return { ...each, name, ...(newer?.atS > each.atS ? newer : {}) };
    });
  });
}

function choose(emitter) {
  chosen = chosen === keyOf(emitter) ? null : keyOf(emitter);
  showPlot();
  show();
}

function showPlot() {
  if (!listed().some((each) => keyOf(each) === chosen)) chosen = null;
  showEmitters(plot.path, plot.emitters.filter((each) => !chosen || keyOf(each) === chosen), choose);
}

/** The status to show, and what explains it. */
function verdict(slot, heard) {
  if (lost) return ["Receiver lost", "No answer. This page keeps trying."];
  if (!slot) return ["Waiting", "The receiver has no samples yet."];
  if (clockS() - slot.atS > SILENT_S) return ["No samples", "The receiver answers, but its source has stopped."];
  const fresh = heard && clockS() - heard.atS < FRESH_S;
  if (!fresh && slot.status !== "ok" && slot.status !== "no-signal") return [slot.status, slot.reason ?? ""];
  const unknown = slot.latitude_deg === null ? "No position: the map needs a GPS fix, or --position." : "";
  const note = slot.heading_deg === null ? "No heading: drive on with a GPS, or give --heading." : unknown;
  return [fresh ? "ok" : "no signal", note];
}

function show() {
  const emitters = listed();
  const slot = now?.slot;
  const heard = emitters.find((each) => keyOf(each) === chosen) ?? now?.signals[0];
  const source = heard?.sources[0];
  const [status, note] = verdict(slot, heard);
  const stopped = lost || status === "No samples";
  document.body.className = stopped ? "lost" : status === "ok" ? "ok" : "";
  setText(element("status"), status);
  setText(element("note"), note);
  setText(element("station"), [now?.station, heard?.name].filter(Boolean).join(" · "));
  setText(element("bearing"), source ? direction(source) : "–");
  const sigma = source && Math.ceil(source.bearing_sigma_deg ?? source.sigma_deg);
  setText(element("kind"), source ? `±${sigma}°\n${source.bearing_deg === null ? "from\nfront" : "true"}` : "");
  element("figure").className = source?.bearing_deg === null ? "relative" : "";
  setText(element("age"), heard ? age(heard) : "");

  const headingDeg = slot?.heading_deg ?? null;
  const bearingDeg = source?.bearing_deg ?? null;
  const needleDeg = bearingDeg !== null && headingDeg !== null ? bearingDeg - headingDeg : source?.angle_deg;
  element("card").style.visibility = headingDeg === null ? "hidden" : "visible";
  element("card").setAttribute("transform", `rotate(${-headingDeg})`);
  for (const letter of element("card").querySelectorAll("text")) letter.style.rotate = `${+headingDeg}deg`;
  element("needle").style.visibility = needleDeg === undefined ? "hidden" : "visible";
  element("needle").setAttribute("transform", `rotate(${needleDeg ?? 0})`);

  const place = placeOf(slot);
  showVehicle(stopped ? null : place, headingDeg, status === "ok" ? bearingDeg : null);
  showRows(emitters, place);
}

/** Rows are kept and changed in place, so that none is replaced under a finger. */
function showRows(emitters, place) {
  for (const [key, row] of rows) {
    if (!emitters.some((each) => keyOf(each) === key) && rows.delete(key)) row.remove();
  }
  emitters.forEach((emitter, index) => {
    const row = rows.get(keyOf(emitter)) ?? element("row").content.firstElementChild.cloneNode(true);
    const [badge, name, heard, where] = row.children;
    const list = element("emitters");
    if (list.children[index] !== row) list.insertBefore(row, list.children[index] ?? null);
    rows.set(keyOf(emitter), row);
    row.onclick = () => choose(emitter);
    row.setAttribute("aria-pressed", keyOf(emitter) === chosen);
    badge.style.background = colour(emitter);
    setText(badge, String(emitter.number ?? "?"));
    setText(name, emitter.name);
    setText(heard, `${emitter.sources.map(direction).join(", ")} · ${age(emitter)}`);
    if (!emitter.number) return setText(where, "No position yet");
    const [metres, bearingDeg] = toward(place ?? plot.path.at(-1), emitter.place);
    const within = `±${distance(Math.max(emitter.major_m, 10))}`;
    const coordinates = keyOf(emitter) === chosen ? `\n${emitter.place.map((each) => each.toFixed(5)).join(", ")}` : "";
    setText(where, `${distance(metres)} away at ${degrees(bearingDeg)}, ${within}${coordinates}`);
  });
  const { mounting_error_deg: error } = emitters.find((each) => Math.abs(each.mounting_error_deg) > Math.max(2 * each.mounting_sigma_deg, 1)) ?? {};
  const side = error > 0 ? "right" : "left";
  setText(element("mounting"), error ? `Mounting: bearings read ${Math.abs(error).toFixed(1)}° too far ${side}` : "");
}

// Consent is for one server, and this browser remembers it where it may.
let allowed = null;
try {
  allowed = localStorage.getItem("tiles");
} catch {}

function allow(url) {
  allowed = url;
  try {
    localStorage.setItem("tiles", url);
  } catch {}
  applyTiles();
}

function applyTiles() {
  const on = allowed === now.tiles.url;
  element("tiles").setAttribute("aria-pressed", on);
  showTiles(on ? now.tiles : null);
}

element("tiles").onclick = () => {
  if (!now) return;
  const { url, host } = now.tiles;
  if (allowed === url) return allow("");
  setText(element("tile-host"), host);
  element("consent").onsubmit = (event) => {
    if (event.submitter.value === "yes") allow(url);
  };
  element("consent").showModal();
};

poll("now.json", 250, 1500, (answer) => {
  lost = !answer;
  if (answer) {
    now = answer;
    dated([...now.signals, now.slot ?? {}]);
    for (const signal of now.signals) if (signal.age_s < FRESH_S && placeOf(now.slot)) attribute(signal, placeOf(now.slot));
    setText(document.querySelector("title"), now.station);
    applyTiles();
  }
  show();
});
poll("map.json", 1000, 15000, (answer) => {
  if (!answer) return;
  plot = answer;
  dated(plot.emitters);
  showPlot();
});
document.addEventListener("visibilitychange", show);
