// Membership in the browser, mirroring harness/domain. The report's test compares the two.
// Each maker takes a shape and a slice, and returns a test of one state on that slice.

async function inflate(packed, type) {
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(stream).arrayBuffer();
  return type === "u1" ? new Uint8Array(buffer) : new Float32Array(buffer);
}

/** Replaces every reference to an embedded array, however deep, by the array. */
async function unpack(value, arrays) {
  if (value === null || typeof value !== "object") return value;
  if ("array" in value) return inflate(arrays[value.array], value.type);
  for (const key of Object.keys(value)) value[key] = await unpack(value[key], arrays);
  return value;
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function coverTest(cover, view, slice) {
  const size = view.low.length;
  const widths = cover.shape.map((count, dim) => (view.high[dim] - view.low[dim] || 1) / count);
  const fixed = [...widths.keys()].filter((dim) => !slice.dims.includes(dim));

  function nearOneOf(points, reach) {
    const near = (state, first, dims) =>
      dims.every((dim) => {
        let gap = Math.abs(state[dim] - view.low[dim] - points[first + dim]);
        if (view.periodic.includes(dim)) gap = Math.min(gap, view.high[dim] - view.low[dim] - gap);
        return gap <= reach * widths[dim];
      });
    const onSlice = [];
    for (let first = 0; first < points.length; first += size) {
      if (near(slice.at, first, fixed)) onSlice.push(first);
    }
    return (state) => onSlice.some((first) => near(state, first, slice.dims));
  }

  const explored = nearOneOf(cover.explored, 0.5);
  const pruned = nearOneOf(cover.pruned, 1e-5);
  return (state) => {
    let cell = 0;
    cover.shape.forEach((count, dim) => {
      const position = Math.floor((state[dim] - view.low[dim]) * (1 / widths[dim]));
      cell = cell * count + clamp(position, 0, count - 1);
    });
    return cover.cells[cell] === 1 || (explored(state) && !pruned(state));
  };
}

function scaledInputs(network, view, state) {
  const unit = state.map((value, dim) => (2 * (value - view.low[dim])) / (view.high[dim] - view.low[dim] || 1) - 1);
  for (const dim of view.periodic) {
    unit.push(Math.sin(Math.PI * unit[dim]));
    unit[dim] = Math.cos(Math.PI * unit[dim]);
  }
  return unit.map((value, index) => (value - network.centre[index]) / network.scale[index]);
}

/** One member's matrix of the stack `weights`, times `values`, into `sums`. */
function multiply(weights, member, values, sums) {
  for (let row = 0, at = member * sums.length * values.length; row < sums.length; row++) {
    let sum = 0;
    for (let column = 0; column < values.length; column++) sum += weights[at++] * values[column];
    sums[row] = sum;
  }
}

const silu = (value) => value / (1 + Math.exp(-value));

function riskTest(network, view) {
  const { width, weights } = network;
  const size = network.centre.length + 2;
  const lengths = [size, 2 * width, width + size, width, width + size, network.heads];
  const [inputs, pairs, first, sums, second, heads] = lengths.map((length) => new Float64Array(length));
  return (state) => {
    inputs.set([...scaledInputs(network, view, state), 0, 1]);
    first.set(inputs, width);
    second.set(inputs, width);
    let total = 0;
    for (let member = 0; member < network.members; member++) {
      multiply(weights[0], member, inputs, pairs);
      for (let unit = 0; unit < width; unit++) first[unit] = silu(pairs[unit]) * pairs[width + unit];
      multiply(weights[1], member, first, sums);
      for (let unit = 0; unit < width; unit++) second[unit] = silu(sums[unit]);
      multiply(weights[2], member, second, heads);
      const top = Math.max(...heads);
      total += top + Math.log(heads.reduce((sum, head) => sum + Math.exp(head - top), 0));
    }
    return total / network.members < network.threshold;
  };
}

/** The perceptron of sets in format 1. */
function learnedTest(network, view) {
  const outputs = network.biases.map((bias) => new Float64Array(bias.length));
  return (state) => {
    const unit = scaledInputs(network, view, state);
    const inputs = [...unit];
    for (let i = 0; network.products && i < unit.length; i++) {
      for (let j = i; j < unit.length; j++) inputs.push(network.products * inputs[i] * inputs[j]);
    }
    let values = Float64Array.from(inputs);
    outputs.forEach((output, layer) => {
      const weights = network.weights[layer];
      for (let row = 0, at = 0; row < output.length; row++) {
        let sum = network.biases[layer][row];
        for (let column = 0; column < values.length; column++) sum += weights[at++] * values[column];
        output[row] = layer + 1 < outputs.length ? Math.max(sum, 0) : sum;
      }
      values = output;
    });
    return values[0] < network.threshold;
  };
}

const failureMaskTest = (mask) => (state) => {
  let node = 0;
  for (const [axis, dim] of mask.dims.entries()) {
    const unit = (state[dim] - mask.low[axis]) / (mask.high[axis] - mask.low[axis]);
    if (unit < 0 || unit > 1) return false;
    node = node * mask.shape[axis] + Math.round(unit * (mask.shape[axis] - 1));
  }
  return mask.mask[node] === 1;
};

/** Within the logs' box, and near one of their starts. */
function loggedTest(support) {
  const { centre, whitening, anchors } = support;
  const inBox = TESTS.boxes(support);
  return (state) => {
    if (!inBox(state)) return false;
    const point = centre.map((_, axis) =>
      state.reduce((sum, value, dim) => sum + (value - centre[dim]) * whitening[dim][axis], 0),
    );
    for (let first = 0; first < anchors.length; first += point.length) {
      let square = 0;
      for (let axis = 0; axis < point.length; axis++) square += (point[axis] - anchors[first + axis]) ** 2;
      if (square <= support.radius ** 2) return true;
    }
    return false;
  };
}

const ARITHMETIC = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  pow: Math.pow,
  abs: Math.abs,
  sqrt: Math.sqrt,
  exp: Math.exp,
  ln: Math.log,
};
const INEQUALITIES = { "<": (gap) => gap < 0, "<=": (gap) => gap <= 0, ">": (gap) => gap > 0, ">=": (gap) => gap >= 0 };

function ruleValue([operator, ...parts], state) {
  if (operator === "number") return parts[0];
  if (operator === "signal") return state[parts[0]];
  return ARITHMETIC[operator](...parts.map((part) => ruleValue(part, state)));
}

const rulesTest = (rules) => (state) =>
  rules.trees.every(([operator, left, right]) => {
    const gap = ruleValue(left, state) - ruleValue(right, state);
    return Number.isFinite(gap) && INEQUALITIES[operator](gap);
  });

const TESTS = {
  rules: rulesTest,
  logged: loggedTest,
  cover: coverTest,
  learned: learnedTest,
  risk: riskTest,
  mask: failureMaskTest,
  everything: () => () => true,
  nothing: () => () => false,
  ball: (ball) => (state) =>
    ball.dims.reduce((sum, dim, axis) => sum + (state[dim] - ball.centre[axis]) ** 2, 0) <= ball.radius ** 2,
  boxes: (boxes) => (state) =>
    boxes.low.some((low, box) => state.every((value, dim) => low[dim] <= value && value <= boxes.high[box][dim])),
};

const testOf = (shape, view, slice) => TESTS[shape?.kind ?? "nothing"](shape, view, slice);

/** A set holds nothing where no run starts. */
function memberTest(set, view, slice) {
  const [held, supported] = [set, view.support ?? { kind: "everything" }].map((each) => testOf(each, view, slice));
  return (state) => supported(state) && held(state);
}

/** The theory's function at a state, by linear interpolation on its lattice. */
function theoryAt(view, state, dim = 0, node = 0) {
  const { shape, values } = view.theory;
  if (dim === shape.length) return values[node];
  const position = ((state[dim] - view.low[dim]) / (view.high[dim] - view.low[dim])) * (shape[dim] - 1);
  const below = clamp(Math.floor(position), 0, shape[dim] - 2);
  const first = node * shape[dim] + below;
  const lower = theoryAt(view, state, dim + 1, first);
  return lower + (position - below) * (theoryAt(view, state, dim + 1, first + 1) - lower);
}
