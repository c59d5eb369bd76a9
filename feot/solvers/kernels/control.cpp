// The cell-by-cell half of a primal-dual step of mean-field control; see control.py.
// Constants: LANES, NV, GROUP (blocks at once), and those of prox.h.

const int ROWS = 1 + NV;  // of the primal and the dual; a path also has the slack

struct Species {
  long cells, blocks;
  double relaxation, kinetic, terminal, end_weight, steps;
  double speed2, density_margin, momentum_margin, slack;
  const double *tau, *damping, *root_volume, *mass, *first, *potential;
  const vec* alternation;  // the last density is the means times this, plus or minus the first
  const vec* live;         // 0 in the padding
  vec *primal, *dual, *path;
  double *end_primal, *end_dual, *end_load;
  vec *density, *sources, *multiplier, *forcing;  // cell averages
};

struct Sums {  // squares of norms
  vec state, primal, adjoint, dual;
};

// Steps of the proximal map, and the weights of the projection, in one cell.
struct Metric {
  double tau, sigma, weight, momentum_weight, slack;
  Metric(const Species& s, long c)
      : tau(1 / (1 / s.tau[c] + s.damping[c])), sigma(s.tau[c] * s.speed2),
        weight(1 / (s.tau[c] * s.density_margin)),
        momentum_weight(1 / (sigma * s.momentum_margin)), slack(s.slack * s.tau[c]) {}
};

INLINE vec dot(const vec* a, const vec* b) {
  vec total = {};
  UNROLL(i, NV) total += a[i] * b[i];
  return total;
}

// The last density has a proximal map of its own.
template <bool MEASURE>
INLINE void end_step(const Species& s, long c, const Metric& g, Sums& sums) {
  vec means = {};
  FOR(b, s.blocks) means += s.alternation[b] * s.path[c * (ROWS + 1) * s.blocks + b];
  const double y = sum(means) + ((long)s.steps % 2 ? -s.first[c] : s.first[c]);
  const double weight = s.end_weight * g.weight, tau = s.tau[c] / s.end_weight;
  const double x = s.end_primal[c], q = s.end_dual[c] - s.relaxation * weight * y;
  double p = (x - tau * (q + s.steps * s.potential[c])) / (1 + tau * s.steps * s.terminal);
  p = p < 0 ? 0 : p;
  s.end_primal[c] = x + s.relaxation * (p - x);
  s.end_load[c] = weight * (2 * p - x);
  s.end_dual[c] = q + s.relaxation * s.end_load[c];
  if (MEASURE) {
    sums.state[0] += (p - y) * (p - y) / tau, sums.primal[0] += p * p / tau;
    sums.adjoint[0] += (p - x) * (p - x) / tau;
  }
}

// Completes the dual step with the projected path, takes the primal step, and leaves its
// extrapolation in `density` and as the load of the next projection.
template <bool MEASURE>
INLINE void cell_step(const Species& s, long c, Sums& sums) {
  const Metric g(s, c);
  const long n = s.blocks;
  const double root = s.root_volume[c], cost = s.kinetic * root, *M = s.mass + c * NV * NV;
  const double relaxation = s.relaxation;
  vec *X = s.primal + c * ROWS * n, *Q = s.dual + c * ROWS * n, *Y = s.path + c * (ROWS + 1) * n;
  end_step<MEASURE>(s, c, g, sums);
  for (long first = 0; first < n; first += GROUP) {
    vec q[GROUP][ROWS], u[GROUP][NV], a[GROUP], shift[GROUP], pull[GROUP], r[GROUP];
    UNROLL(k, GROUP) {
      const long b = first + k;
      vec Mu[NV] = {};
      UNROLL(i, ROWS)
        q[k][i] = Q[i * n + b] - relaxation * (i ? g.momentum_weight : g.weight) * Y[i * n + b];
      UNROLL(i, NV) u[k][i] = X[(1 + i) * n + b] - g.sigma * q[k][1 + i];
      add_product<NV, NV>(Mu, M, u[k]);
      a[k] = s.live[b] * (X[b] - g.tau * (q[k][0] + root * s.forcing[c * n + b]));
      shift[k] = all_lanes(g.sigma * cost), pull[k] = 0.5 * g.tau * cost * dot(u[k], Mu);
      r[k] = X[b];
    }
    cubic_roots<GROUP>(a, shift, pull, r);
    UNROLL(k, GROUP) {
      const long b = first + k;
      vec p[ROWS] = {r[k]}, ahead[ROWS], load[NV] = {}, inverse = 1 / (r[k] + shift[k]);
      UNROLL(i, NV) p[1 + i] = u[k][i] * (r[k] * inverse);
      if (MEASURE) {
        auto norm2 = [&](const vec* v) {
          vec Mv[NV] = {};
          add_product<NV, NV>(Mv, M, v + 1);
          return v[0] * v[0] / g.tau + dot(v + 1, Mv) / g.sigma;
        };
        vec gap[ROWS], moved[ROWS], slope[ROWS] = {a[k] - r[k]};
        UNROLL(i, ROWS) gap[i] = p[i] - Y[i * n + b], moved[i] = p[i] - X[i * n + b];
        UNROLL(i, NV) slope[1 + i] = u[k][i] - p[1 + i];
        sums.state += norm2(gap), sums.primal += norm2(p);
        sums.adjoint += norm2(moved), sums.dual += norm2(slope);
      }
      UNROLL(i, ROWS) {
        const vec x = X[i * n + b];
        ahead[i] = 2 * p[i] - x;
        X[i * n + b] = x + relaxation * (p[i] - x);
        Q[i * n + b] = q[k][i] + relaxation * (i ? g.momentum_weight : g.weight) * ahead[i];
      }
      add_product<NV, NV>(load, M, ahead + 1, g.momentum_weight);
      Y[b] = g.weight * ahead[0];
      UNROLL(i, NV) Y[(1 + i) * n + b] = load[i];
      s.density[c * n + b] = ahead[0] * (1 / root), s.sources[c * n + b] = vec{};
    }
  }
}

EXPORT void primal_step(const Species& s, Sums* sums) {
  if (sums) FOR(c, s.cells) cell_step<true>(s, c, *sums);
  else FOR(c, s.cells) { Sums unused; cell_step<false>(s, c, unused); }
}

// The sources become the load of the slack.
EXPORT void load_sources(const Species& s) {
  FOR(c, s.cells) {
    const double scale = s.root_volume[c] / Metric(s, c).slack;
    FOR(b, s.blocks) s.path[(c * (ROWS + 1) + ROWS) * s.blocks + b] = scale * s.sources[c * s.blocks + b];
  }
}

// By how much the projected source misses the true one is the step of the multiplier.
EXPORT void multiplier_step(const Species& s) {
  FOR(c, s.cells) {
    const double scale = s.relaxation / Metric(s, c).slack, inverse = 1 / s.root_volume[c];
    FOR(b, s.blocks) {
      const vec source = inverse * s.path[(c * (ROWS + 1) + ROWS) * s.blocks + b];
      s.multiplier[c * s.blocks + b] += scale * (source - s.sources[c * s.blocks + b]);
    }
  }
}

// A reaction's share of the sources. `exposure` is null without a contact.
EXPORT void react(long count, double rate, const vec* density, const vec* exposure, vec* source,
                  vec* target) {
  FOR(i, count) {
    const vec flow = rate * (exposure ? density[i] * max(exposure[i], vec{}) : density[i]);
    source[i] -= flow, target[i] += flow;
  }
}

// Its share of the forcing of its source. `exposure` becomes that of its contact, before the kernel.
EXPORT void react_back(long count, double rate, const vec* density, const vec* source_multiplier,
                       const vec* target_multiplier, vec* exposure, vec* forcing) {
  FOR(i, count) {
    const vec price = rate * (source_multiplier[i] - target_multiplier[i]);
    forcing[i] += exposure ? price * max(exposure[i], vec{}) : price;
    if (exposure) exposure[i] = price * density[i];
  }
}
