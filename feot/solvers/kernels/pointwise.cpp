// The pointwise half of an iteration. Each kernel reads a cell's path, maps it to (r, u, f) at the
// points, applies the proximal map, and overwrites the path with the load of the next projection.
// Constants: LANES, NQ, NV, NP, SOURCE, WEIGHTED, PROXIMAL, and those of prox.h.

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

  // y and p = prox(2 y - z), at GROUP points of block b.
  METHOD void reflected_prox(const vec* x, long b, int first, vec (*z)[PARTS], vec (*y)[PARTS],
                             Point* p) const {
    const long at = (c * model.blocks + b) * NP + first;
    vec weight[GROUP], near[GROUP];
    UNROLL(k, GROUP) {
      to_point(x, first + k, y[k]), near[k] = y[k][0];
      UNROLL(i, PARTS) p[k].value[i] = 2 * y[k][i] - z[k][i], __builtin_prefetch(z[k] + i + 48);
      weight[k] = WEIGHTED ? model.cost_weight[at + k] : all_lanes(1);
    }
    prox<GROUP>(steps, weight, RADIAL ? model.guess + at : near, p);
  }

  // y is feasible, and with v = 2 y - z, (v - p) / step is a subgradient at p. The
  // cost at y may be infinite. Its linearisation at p errs only to second order.
  METHOD void measure(int k, const vec* y, const vec* z, const Point& p, Sums& sums) const {
    vec v[PARTS], linear[PARTS], slope2 = {}, momentum2 = {}, r = p.value[0];
    UNROLL(i, PARTS) {
      const double scale = 1 / (i ? steps.sigma : steps.tau);
      v[i] = 2 * y[i] - z[i];
      vec gap = y[i] - p.value[i], dual = scale * (v[i] - p.value[i]);
      sums.gap2 += W[k] * scale * gap * gap;
      sums.primal2 += W[k] * scale * y[i] * y[i];
      sums.dual2 += W[k] * dual * (v[i] - p.value[i]);
      linear[i] = dual * gap;
      if (i) sums.moving2 += W[k] * scale * y[i] * y[i];
      if (i) slope2 += dual * dual, momentum2 += p.value[i] * p.value[i];
    }
    vec action = p.cost;
    UNROLL(i, 1 + DIM) action += linear[i];
    if (FISHER) {
      vec rate = (v[PARTS - 1] - p.value[PARTS - 1]) / steps.sigma, half = 0.5 * rate * rate;
      action += half * (y[0] - r);
      sums.growth += W[k] * (rate * y[PARTS - 1] - half * y[0]);
    }
    sums.action += W[k] * action, sums.mass += W[k] * r, sums.slope2 += W[k] * r * slope2;
    sums.speed2 += W[k] * (r > 0 ? momentum2 / r : vec{});
  }
};

INLINE void read_rows(const Model& m, const vec* path, long c, long b, vec* x) {
  UNROLL(i, ROWS) x[i] = path[(c * ROWS + i) * m.blocks + b];
}

INLINE void write_load(const Cell& cell, vec* path, long b, const vec* x, vec* load) {
  if (PROXIMAL) add_product<NV, NV>(load + NQ, cell.model.proximal + cell.c * NV * NV, x + NQ);
  const double weight = 1 / cell.steps.tau, momentum_weight = 1 / cell.steps.sigma;
  UNROLL(i, ROWS)
    path[(cell.c * ROWS + i) * cell.model.blocks + b] = (i < NQ ? weight : momentum_weight) * load[i];
}

// Douglas-Rachford: z += relaxation (prox(2 y - z) - y). The next projection is that of z.
EXPORT void reflect(const Model& m, long begin, long end, double relaxation, vec* path,
                    vec* state) {
  for (long c = begin; c < end; c++) {
    const Cell cell(m, c);
    FOR(b, m.blocks) {
      vec x[ROWS], load[ROWS] = {};
      read_rows(m, path, c, b, x);
      for (int first = 0; first < NP; first += GROUP) {
        vec(*z)[PARTS] = (vec(*)[PARTS])state + (c * m.blocks + b) * NP + first;
        vec y[GROUP][PARTS];
        Point p[GROUP];
        cell.reflected_prox(x, b, first, z, y, p);
        UNROLL(k, GROUP) {
          UNROLL(i, PARTS) z[k][i] += relaxation * (p[k].value[i] - y[k][i]);
          cell.from_point(z[k], first + k, load);
        }
      }
      write_load(cell, path, b, x, load);
    }
  }
}

// Measures prox(2 y - z) against y, and stores it in `result` unless that is null.
EXPORT void measure(const Model& m, long cells, const vec* path, vec* state, vec* result,
                    Sums& sums) {
  FOR(c, cells) FOR(b, m.blocks) {
    const Cell cell(m, c);
    vec x[ROWS];
    read_rows(m, path, c, b, x);
    for (int first = 0; first < NP; first += GROUP) {
      const long at = (c * m.blocks + b) * NP + first;
      vec(*z)[PARTS] = (vec(*)[PARTS])state + at, y[GROUP][PARTS];
      Point p[GROUP];
      cell.reflected_prox(x, b, first, z, y, p);
      UNROLL(k, GROUP) cell.measure(first + k, y[k], z[k], p[k], sums);
      if (result) FOR(k, GROUP) FOR(i, PARTS) result[(at + k) * PARTS + i] = p[k].value[i];
    }
  }
}

// The square of the distance between two paths, at the points, in the norm of Sums.
EXPORT void distance2(const Model& m, long cells, const vec* path, const vec* other, vec& total) {
  FOR(c, cells) FOR(b, m.blocks) {
    const Cell cell(m, c);
    vec x[ROWS], y[PARTS], squares[2] = {};
    read_rows(m, path, c, b, x);
    UNROLL(i, ROWS) x[i] -= other[(c * ROWS + i) * m.blocks + b];
    FOR(k, NP) {
      cell.to_point(x, k, y);
      UNROLL(i, PARTS) squares[i > 0] += cell.W[k] * y[i] * y[i];
    }
    total += squares[0] * (1 / cell.steps.tau) + squares[1] * (1 / cell.steps.sigma);
  }
}

// points = y + keep (points - y), with y the path at the points. keep is [cells][2], for r and u.
EXPORT void blend(const Model& m, long cells, const vec* path, const double* keep, vec* points) {
  FOR(c, cells) FOR(b, m.blocks) {
    vec x[ROWS], y[PARTS];
    read_rows(m, path, c, b, x);
    FOR(k, NP) {
      vec* z = points + ((c * m.blocks + b) * NP + k) * PARTS;
      Cell(m, c).to_point(x, k, y);
      UNROLL(i, PARTS) z[i] = y[i] + keep[2 * c + (i > 0)] * (z[i] - y[i]);
    }
  }
}
