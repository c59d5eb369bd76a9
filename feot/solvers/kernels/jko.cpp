// The cell-by-cell half of a JKO step. A lane is a cell, whose unknowns are the change of its
// density and the mass u that crosses each of its vertices. Per unit volume it pays
//
//     dt sum_k w_k r_k c(|u_k| / (r_k dt)) + U(rho) + field rho + damping change^2 / 2,
//     rho = old + change in [0, cap],     r_k = (rho + base_k) / 2.
//
// Constants: LANES, NP, DIM, NV; RADIAL, whether the cost is given by `curve`.

const int PARTS = 1 + NP * DIM;

struct Cells {  // arrays are [rows][blocks]
  long blocks;
  double dt, exponent, diffusivity, damping, vacuum, cap;
  const double* parameters;  // of the cost
  const vec *weights, *old, *base, *field;
  const vec* steps;  // for the density and for u
  vec* guess;        // the last density, then the last parameter of the curve at each vertex
  vec* action;       // per unit volume, at the last proximal point
};

// Newton's method for an increasing function on [least, most]. It bisects, in the logarithm, when
// a step leaves the bracket or crawls down a steep function.
struct Root {
  vec least, most, low = {}, high = all_lanes(INFINITE), last = all_lanes(INFINITE);

  METHOD vec clip(vec x) const { return min(max(x, least), most); }

  // Moves x, and is positive in the lanes where that was by more than a little.
  METHOD vec improve(vec& x, vec value, vec derivative) {
    low = value < 0 ? x : low, high = value < 0 ? high : x;  // overflow counts as too high
    vec step = -value / derivative;
    step = abs(step) < INFINITE ? step : value < 0 ? x : -x;
    vec next = clip(x + step), size = abs(next - x), moving = size - 1e-6 * x;
    vec trusted = min(min(next - low, high - next), step < 0 ? 0.6 * last - size : size);
    vec middle = high < INFINITE ? sqrt(clip(low)) * sqrt(high) : next;
    last = step < 0 ? size : all_lanes(INFINITE);
    x = moving > 0 ? (trusted > 0 ? next : middle) : next;
    return min(moving, high - low - 1e-12 * x);
  }
};

// What a vertex does with a given density: room * speed + sigma * c'(speed) = norm.
struct Motion {
  vec speed, conjugate, relief;  // c*(c'(speed)), and minus its derivative in room = r dt
};

INLINE Motion motion(const Cells& s, vec room, vec sigma, vec norm, vec& t) {
#if RADIAL
  Root root{all_lanes(1e-100), parameter_bound(s.parameters, norm / sigma)};
  t = root.clip(t > 0 ? t : all_lanes(1));
  for (int iteration = 0;; iteration++) {
    const Curve p = curve(s.parameters, t);
    const vec before = t, rise = room * p.d_speed + sigma * p.d_slope;
    vec moving = root.improve(t, room * p.speed + sigma * p.slope - norm, rise);
    if (any_positive(moving) && iteration < 200) continue;
    vec shift = t - before, share = p.d_slope / rise;
    return {p.speed + (shift != 0 ? p.d_speed * shift : vec{}),
            p.conjugate + (shift != 0 ? p.speed * p.d_slope * shift : vec{}),
            share < INFINITE ? p.speed * p.speed * share : vec{}};
  }
#else
  const vec inverse = 1 / (room + sigma), speed = norm * inverse;
  return {speed, 0.5 * speed * speed, speed * speed * inverse};
#endif
}

// U' and U''.
INLINE void pressure(const Cells& s, vec rho, vec& value, vec& derivative) {
  const double m = s.exponent, G = s.diffusivity;
  if (m == 1) {
    value = G * log(rho), derivative = G / rho;
    return;
  }
  vec power = m == 2 ? rho : exp(min(max((m - 1) * log(rho), all_lanes(-400)), all_lanes(400)));
  value = G * m / (m - 1) * power, derivative = G * m * power / rho;
}

// The joint proximal map of cost and energy, in place. Optimality is one increasing equation in rho.
INLINE void prox_block(const Cells& s, long b, vec* x) {
  const long n = s.blocks;
  const vec old = s.old[b], stiffness = 1 / s.steps[b], sigma = s.steps[n + b];
  const vec pull = s.field[b] - stiffness * x[0];
  vec norm[NP] = {}, moved[NP], conjugates;
  UNROLL(k, NP) {
    UNROLL(d, DIM) norm[k] += x[1 + k * DIM + d] * x[1 + k * DIM + d];
    norm[k] = sqrt(norm[k]);
  }
  Root root{all_lanes(s.vacuum), all_lanes(s.cap)};
  vec rho = root.clip(s.guess[b] > 0 ? s.guess[b] : old);
  FOR(iteration, 200) {
    vec value, derivative;
    conjugates = vec{};
    pressure(s, rho, value, derivative);
    value += (stiffness + s.damping) * (rho - old) + pull, derivative += stiffness + s.damping;
    FOR(k, NP) {
      const vec room = 0.5 * s.dt * (rho + s.base[k * n + b]), w = 0.5 * s.dt * s.weights[k * n + b];
      const Motion at = motion(s, room, sigma, norm[k], s.guess[(1 + k) * n + b]);
      value -= w * at.conjugate, derivative += 0.5 * s.dt * w * at.relief;
      moved[k] = room * at.speed, conjugates += s.weights[k * n + b] * room * at.conjugate;
    }
    if (!any_positive(root.improve(rho, value, derivative))) break;
  }
  s.guess[b] = rho, x[0] = (rho > s.vacuum ? rho : vec{}) - old, s.action[b] = -conjugates;
  UNROLL(k, NP) {
    s.action[b] += s.weights[k * n + b] * moved[k] * (norm[k] - moved[k]) / sigma;
    vec shrink = norm[k] > 0 ? min(moved[k] / norm[k], all_lanes(1)) : vec{};
    UNROLL(d, DIM) x[1 + k * DIM + d] *= shrink;
  }
}

EXPORT void prox(const Cells& s, vec* points) {
  FOR(b, s.blocks) {
    vec x[PARTS];
    FOR(i, PARTS) x[i] = points[i * s.blocks + b];
    prox_block(s, b, x);
    FOR(i, PARTS) points[i * s.blocks + b] = x[i];
  }
}

// To and from the path of the projection, which has 1 + NV numbers per cell. Its density is half
// the change, in an orthonormal basis.
struct Maps {
  long cells;
  const vec* root_volume;
  const vec* to_vertices;  // [blocks][NP * DIM][NV]
};

INLINE void read_path(const Maps& m, long b, const double* path, vec* y) {
  vec x[1 + NV] = {};
  for (long l = 0, c = b * LANES; l < LANES && c < m.cells; l++, c++)
    UNROLL(i, 1 + NV) x[i][l] = path[c * (1 + NV) + i];
  const vec* U = m.to_vertices + b * (PARTS - 1) * NV;
  y[0] = 2 * x[0] / m.root_volume[b];
  FOR(i, PARTS - 1) {
    y[1 + i] = vec{};
    UNROLL(j, NV) y[1 + i] += U[i * NV + j] * x[1 + j];
  }
}

INLINE void write_load(const Cells& s, const Maps& m, long b, const vec* z, double* path) {
  const vec *U = m.to_vertices + b * (PARTS - 1) * NV, root = m.root_volume[b];
  const vec scale = root * root / s.steps[s.blocks + b];
  vec x[1 + NV] = {2 * root * z[0] / s.steps[b]};
  FOR(i, PARTS - 1) {
    vec weighted = scale * s.weights[i / DIM * s.blocks + b] * z[1 + i];
    UNROLL(j, NV) x[1 + j] += U[i * NV + j] * weighted;
  }
  for (long l = 0, c = b * LANES; l < LANES && c < m.cells; l++, c++)
    UNROLL(i, 1 + NV) path[c * (1 + NV) + i] = x[i][l];
}

// The load whose projection is nearest to the state.
EXPORT void load(const Cells& s, const Maps& m, const vec* state, double* path) {
  FOR(b, s.blocks) {
    vec z[PARTS];
    FOR(i, PARTS) z[i] = state[i * s.blocks + b];
    write_load(s, m, b, z, path);
  }
}

// Douglas-Rachford: z += relaxation (p - y), with y the path and p = prox(2 y - z). The path becomes
// the next load. Unless `kept` is null it gets y, p, and the subgradient at p times the step.
EXPORT void reflect(const Cells& s, const Maps& m, double relaxation, double* path, vec* state,
                    vec* kept) {
  const long n = s.blocks;
  FOR(b, n) {
    vec y[PARTS], z[PARTS], p[PARTS];
    read_path(m, b, path, y);
    FOR(i, PARTS) z[i] = state[i * n + b], p[i] = 2 * y[i] - z[i];
    prox_block(s, b, p);
    if (kept) FOR(i, PARTS) {
      kept[i * n + b] = y[i], kept[(PARTS + i) * n + b] = p[i];
      kept[(2 * PARTS + i) * n + b] = 2 * y[i] - z[i] - p[i];
    }
    FOR(i, PARTS) state[i * n + b] = z[i] += relaxation * (p[i] - y[i]);
    write_load(s, m, b, z, path);
  }
}
