// The slice explorer: its controls and its picture. Names reach the page only as text nodes.

const PIXELS = 250;
const PLOT = { left: 62, top: 8, size: 500, strip: 90, below: 48, right: 8 };
const SHARPNESS = 2;
const UNFOLDED = 7; // variables, the two that are drawn among them
const byId = (id) => document.getElementById(id);

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const short = (value) => String(Number(value.toPrecision(4)));

/** The state at a point of the slice, given as a share of each drawn axis. */
function stateAt(slice, shares) {
  const state = [...slice.at];
  slice.dims.forEach((dim, axis) => {
    const [low, high] = slice.limits[axis];
    state[dim] = low + shares[axis] * (high - low);
  });
  return state;
}

/** Calls `visit(state, column, row)` for each pixel's centre, rows from the bottom. */
function scan(slice, pixels, visit) {
  for (let row = 0; row < (slice.dims.length === 2 ? pixels : 1); row++) {
    for (let column = 0; column < pixels; column++) {
      visit(stateAt(slice, [(column + 0.5) / pixels, (row + 0.5) / pixels]), column, row);
    }
  }
}

/** Narrows the slice to what is not safe, by the same share of each axis so shapes are kept. */
function zoomed(slice, regionAt) {
  const least = [1, 1];
  const most = [0, 0];
  scan(slice, 80, (state, ...pixel) => {
    if (regionAt(state) === "safe") return;
    pixel.forEach((index, axis) => {
      least[axis] = Math.min(least[axis], index / 80);
      most[axis] = Math.max(most[axis], (index + 1) / 80);
    });
  });
  if (most[0] === 0) return slice;
  const half = clamp(0.8 * Math.max(...slice.dims.map((_, axis) => most[axis] - least[axis])), 0.05, 0.5);
  const limits = slice.limits.map(([low, high], axis) => {
    const centre = clamp((least[axis] + most[axis]) / 2, half, 1 - half);
    return [low + (centre - half) * (high - low), low + (centre + half) * (high - low)];
  });
  return { ...slice, limits };
}

function ticks([low, high]) {
  const rough = (high - low) / 8;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const values = [];
  for (let index = Math.ceil(low / step - 1e-9); index * step <= high + 1e-9 * step; index++) values.push(index * step);
  return values;
}

function drawAxes(context, view, slice, height) {
  Object.assign(context, { fillStyle: "#1c2430", font: "14px system-ui, sans-serif", textAlign: "center" });
  const share = (value, [low, high]) => (value - low) / (high - low);
  const bottom = PLOT.top + height;
  for (const value of ticks(slice.limits[0])) {
    const x = PLOT.left + share(value, slice.limits[0]) * PLOT.size;
    context.fillRect(x - 0.5, bottom, 1, 5);
    context.fillText(short(value), Math.min(x, PLOT.left + PLOT.size - 5), bottom + 20);
  }
  context.fillText(view.labels[slice.dims[0]], PLOT.left + PLOT.size / 2, bottom + 41);
  if (slice.dims.length === 1) return;
  context.textAlign = "right";
  for (const value of ticks(slice.limits[1])) {
    const y = bottom - share(value, slice.limits[1]) * height;
    context.fillRect(PLOT.left - 5, y - 0.5, 5, 1);
    context.fillText(short(value), PLOT.left - 8, y + 5);
  }
  context.textAlign = "center";
  context.rotate(-Math.PI / 2);
  context.fillText(view.labels[slice.dims[1]], -(PLOT.top + height / 2), 14);
}

function drawSlice(canvas, view, slice, regionAt, colours) {
  const height = slice.dims.length === 2 ? PLOT.size : PLOT.strip;
  const cell = [PLOT.size / PIXELS, slice.dims.length === 2 ? height / PIXELS : height];
  canvas.width = SHARPNESS * (PLOT.left + PLOT.size + PLOT.right);
  canvas.height = SHARPNESS * (PLOT.top + height + PLOT.below);
  const context = canvas.getContext("2d");
  context.scale(SHARPNESS, SHARPNESS);
  const signs = [];
  scan(slice, PIXELS, (state, column, row) => {
    const index = row * PIXELS + column;
    signs[index] = view.theory !== null && theoryAt(view, state) >= 0;
    const onBoundary =
      (column > 0 && signs[index - 1] !== signs[index]) || (row > 0 && signs[index - PIXELS] !== signs[index]);
    const region = regionAt(state);
    context.fillStyle = colours[onBoundary && region !== "failure" ? "theory" : region];
    context.fillRect(PLOT.left + column * cell[0], PLOT.top + height - (row + 1) * cell[1], ...cell);
  });
  drawAxes(context, view, slice, height);
  canvas.onpointermove = (event) => {
    const scale = canvas.width / SHARPNESS / canvas.clientWidth;
    const shares = [(event.offsetX * scale - PLOT.left) / PLOT.size, 1 - (event.offsetY * scale - PLOT.top) / height];
    if (shares.every((share) => share >= 0 && share <= 1)) describe(view, slice, stateAt(slice, shares));
  };
}

function describe(view, slice, state) {
  const lines = [slice.dims.map((dim) => `${view.labels[dim]} = ${short(state[dim])}`).join(", ")];
  if (testOf(view.failure, view, slice)(state)) lines.push("in the failure set");
  else for (const set of view.sets) lines.push(`${set.name}: ${memberTest(set, view, slice)(state) ? "in the set" : "excluded"}`);
  byId("readout").textContent = lines.join("\n");
}

function redraw(view, colours) {
  const dims = (view.dims.length > 1 ? ["x", "y"] : ["x"]).map((id) => Number(byId(id).value));
  const at = [...view.at];
  for (const row of byId("sliders").querySelectorAll("label")) {
    const dim = Number(row.dataset.dim);
    at[dim] = clamp(Number(row.querySelector("input").value), view.low[dim], view.high[dim]);
    row.hidden = dims.includes(dim);
    row.querySelector("output").textContent = short(at[dim]);
  }
  let slice = { dims, at, limits: dims.map((dim) => [view.low[dim], view.high[dim]]) };
  const boxes = byId("sets").querySelectorAll("input");
  const tests = view.sets.filter((_, index) => boxes[index].checked).map((set) => memberTest(set, view, slice));
  const fails = testOf(view.failure, view, slice);
  const regionAt = (state) => {
    if (fails(state)) return "failure";
    const holding = tests.filter((test) => test(state)).length;
    return holding === 0 ? "excluded" : holding === tests.length ? "safe" : "disputed";
  };
  if (byId("zoom").checked) slice = zoomed(slice, regionAt);
  byId("disputed-key").hidden = tests.length < 2;
  drawSlice(byId("slice"), view, slice, regionAt, colours);
  byId("slice").dataset.slice = JSON.stringify(slice);
}

function layOutControls(view) {
  ["x", "y"].forEach((id, axis) =>
    byId(id).replaceChildren(...view.order.map((dim) => new Option(view.labels[dim], dim, false, dim === view.dims[axis]))),
  );
  const setRows = view.sets.map((set, index) => {
    const box = element("input", { type: "checkbox", checked: index === 0 });
    return element("label", { className: "tick" }, box, ` ${set.name}${set.certified ? "" : " (not certified, so empty)"}`);
  });
  byId("sets").replaceChildren(element("legend", {}, "Set certified against"), ...setRows);
  const sliderRows = view.order.map((dim) => {
    const slider = element("input", { type: "range", min: view.low[dim], max: view.high[dim], step: "any", value: view.at[dim] });
    const row = element("label", {}, view.labels[dim], slider, element("output", {}));
    row.dataset.dim = dim;
    return row;
  });
  const folded = sliderRows.splice(sliderRows.length > UNFOLDED + 1 ? UNFOLDED : Infinity);
  byId("leading-sliders").replaceChildren(...sliderRows);
  byId("folded-sliders").replaceChildren(...folded);
  byId("folded").hidden = folded.length === 0;
  byId("folded").querySelector("summary").textContent = `${folded.length} more variables`;
  byId("y-row").hidden = view.dims.length === 1;
  byId("theory-key").hidden = view.theory === null;
  byId("no-failure-set").hidden = view.failureIsStored;
}

async function start() {
  const { views, arrays, colours } = JSON.parse(byId("data").textContent);
  await unpack(views, arrays);
  byId("view").append(...views.map((view, index) => new Option(view.label, index)));
  byId("view-row").hidden = views.length === 1;
  let waiting = false;
  byId("controls").addEventListener("input", ({ target }) => {
    const view = views[byId("view").value];
    if (target.id === "view") layOutControls(view);
    if (byId("x").value === byId("y").value && view.dims.length > 1) {
      byId(target.id === "x" ? "y" : "x").selectedIndex = target.selectedIndex === 0 ? 1 : 0;
    }
    if (waiting) return;
    waiting = true; // a dragged slider fires faster than a slice can be drawn
    delete byId("slice").dataset.slice;
    requestAnimationFrame(() => {
      waiting = false;
      redraw(views[byId("view").value], colours);
    });
  });
  layOutControls(views[0]);
  redraw(views[0], colours);
}

start();
