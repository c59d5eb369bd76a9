// A cell's maps from its path to (r, u, f) at the points, and back.
// Constants: LANES, NQ, NV, NP, SOURCE, WEIGHTED, and those of prox.h.

const int ROWS = NQ + NV + SOURCE * NQ;
const int GROUP = NP % 4 == 0 ? 4 : NP % 3 == 0 ? 3 : NP % 2 == 0 ? 2 : 1;  // points at once

struct Model {
  long blocks;
  double speed2, cap, length;  // length scales the source to the units of a momentum
  const double *tau, *parameters, *weights, *density_map, *momentum_map, *proximal;
  const vec* cost_weight;  // [cells][blocks][NP]
  vec* guess;              // [cells][blocks][NP]
};

// Integrals over space and time. The norms are those in which the iteration contracts.
struct Sums {
  vec gap2, primal2, dual2, action, growth, mass, speed2, slope2, moving2;
};

struct Cell {
  const Model& model;
  const double *W, *R, *U;
  Steps steps;
  long c;

  Cell(const Model& m, long c)
      : model(m), W(m.weights + c * NP), R(m.density_map + c * NP * NQ),
        U(m.momentum_map + c * NP * DIM * NV),
        steps{m.tau[c], m.tau[c] * m.speed2, m.cap, m.parameters}, c(c) {}

  METHOD void to_point(const vec* x, int k, vec* y) const {
    UNROLL(i, PARTS) y[i] = vec{};
    add_product<1, NQ>(y, R + k * NQ, x);
    add_product<DIM, NV>(y + 1, U + k * DIM * NV, x + NQ);
    if (FISHER) add_product<1, NQ>(y + PARTS - 1, R + k * NQ, x + NQ + NV, model.length);
  }

  METHOD void from_point(const vec* z, int k, vec* load) const {
    vec weighted[PARTS];
    UNROLL(i, PARTS) weighted[i] = W[k] * z[i];
    add_transposed<1, NQ>(load, R + k * NQ, weighted);
    add_transposed<DIM, NV>(load + NQ, U + k * DIM * NV, weighted + 1);
    if (FISHER) {
      weighted[PARTS - 1] *= model.length;
      add_transposed<1, NQ>(load + NQ + NV, R + k * NQ, weighted + PARTS - 1);
    }
  }

  // The square of a path, in the norm of Sums.
  METHOD vec norm2(const vec* x) const {
    vec y[PARTS], squares[2] = {};
    FOR(k, NP) {
      to_point(x, k, y);
      UNROLL(i, PARTS) squares[i > 0] += W[k] * y[i] * y[i];
    }
    return squares[0] * (1 / steps.tau) + squares[1] * (1 / steps.sigma);
  }

  // y and p = prox(2 y - z), at GROUP points of block b.
  METHOD void reflected_prox(const vec* x, long b, int first, vec (*z)[PARTS], vec (*y)[PARTS],
                             Point* p) const {
    const long at = (c * model.blocks + b) * NP + first;
    vec weight[GROUP], near[GROUP];
    UNROLL(k, GROUP) {
      to_point(x, first + k, y[k]), near[k] = y[k][0];
      UNROLL(i, PARTS) p[k].value[i] = 2 * y[k][i] - z[k][i], __builtin_prefetch(z[k] + i + 18);
      weight[k] = WEIGHTED ? model.cost_weight[at + k] : all_lanes(1);
    }
    prox<GROUP>(steps, weight, RADIAL ? model.guess + at : near, p);
  }

  // y is feasible, and with v = 2 y - z, (v - p) / step is a subgradient at p. The
  // cost at y may be infinite. Its linearisation at p errs only to second order.
  METHOD void measure(int k, const vec* y, const vec* z, const Point& p, Sums& sums) const {
    const double per_tau = W[k] * (1 / steps.tau), per_sigma = W[k] * (1 / steps.sigma);
    // Over r, and over the rest. `pull` is the subgradient times the step.
    vec gap2[2] = {}, size2[2] = {}, pull2[2] = {}, linear[2] = {}, momentum2 = {}, pull;
    const vec r = p.value[0];
    UNROLL(i, PARTS) {
      const vec gap = y[i] - p.value[i];
      pull = gap + (y[i] - z[i]);
      gap2[i > 0] += gap * gap, size2[i > 0] += y[i] * y[i], pull2[i > 0] += pull * pull;
      if (i <= DIM) linear[i > 0] += pull * gap;
      if (i) momentum2 += p.value[i] * p.value[i];
    }
    sums.gap2 += per_tau * gap2[0] + per_sigma * gap2[1];
    sums.primal2 += per_tau * size2[0] + per_sigma * size2[1], sums.moving2 += per_sigma * size2[1];
    sums.dual2 += per_tau * pull2[0] + per_sigma * pull2[1];
    sums.action += W[k] * p.cost + per_tau * linear[0] + per_sigma * linear[1];
    if (FISHER) {
      vec rate = pull / steps.sigma, half = 0.5 * rate * rate;
      sums.action += W[k] * half * (y[0] - r);
      sums.growth += W[k] * (rate * y[PARTS - 1] - half * y[0]);
    }
    sums.mass += W[k] * r, sums.slope2 += per_sigma * r * (pull2[1] * (1 / steps.sigma));
    sums.speed2 += W[k] * (r > 0 ? momentum2 / r : vec{});
  }
};

INLINE void read_rows(const Model& m, const vec* path, long c, long b, vec* x) {
  UNROLL(i, ROWS) x[i] = path[(c * ROWS + i) * m.blocks + b];
}
