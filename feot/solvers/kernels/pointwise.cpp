// The pointwise half of an iteration. Each kernel reads a cell's path, maps it to (r, u, f) at the
// points, applies the proximal map, and overwrites the path with the load of the next projection.
// Constants: PROXIMAL, and those of points.h.

#include "points.h"

INLINE void fetch_block(const Model& m, const vec* path, const vec* state, long c, long b) {
  UNROLL(i, ROWS) fetch(path + (c * m.blocks + b) * ROWS + i);
  FOR(i, NP * PARTS) fetch(state + (c * m.blocks + b) * NP * PARTS + i);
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
      read_rows(m, path, c, b, x), fetch_block(m, path, state, c + 4, b);
      for (int first = 0; first < NP; first += GROUP) {
        vec(*z)[PARTS] = (vec(*)[PARTS])state + (c * m.blocks + b) * NP + first;
        vec y[GROUP][PARTS];
        Point p[GROUP];
        if (relaxation) {  // without, the path may hold anything
          cell.reflected_prox(x, b, first, z, y, p);
          UNROLL(k, GROUP) UNROLL(i, PARTS) z[k][i] += relaxation * (p[k].value[i] - y[k][i]);
        }
        UNROLL(k, GROUP) cell.from_point(z[k], first + k, load);
      }
      write_load(cell, path, b, x, load);
    }
  }
}

// Measures prox(2 y - z) against y, and stores it in `result` unless that is null.
EXPORT void measure(const Model& model, long cells, const vec* path, vec* state, vec* result,
                    Sums& totals) {
  const Model m = model;  // copies can stay in registers
  Sums sums = {};
  FOR(c, cells) FOR(b, m.blocks) {
    const Cell cell(m, c);
    vec x[ROWS];
    read_rows(m, path, c, b, x), fetch_block(m, path, state, c + 4, b);
    for (int first = 0; first < NP; first += GROUP) {
      const long at = (c * m.blocks + b) * NP + first;
      vec(*z)[PARTS] = (vec(*)[PARTS])state + at, y[GROUP][PARTS];
      Point p[GROUP];
      cell.reflected_prox(x, b, first, z, y, p);
      UNROLL(k, GROUP) cell.measure(first + k, y[k], z[k], p[k], sums);
      if (result) FOR(k, GROUP) FOR(i, PARTS) result[(at + k) * PARTS + i] = p[k].value[i];
    }
  }
  totals = sums;
}

// The square of the distance between two paths, at the points, in the norm of Sums.
EXPORT void distance2(const Model& m, long cells, const vec* path, const vec* other, vec& total) {
  FOR(c, cells) FOR(b, m.blocks) {
    vec x[ROWS];
    read_rows(m, path, c, b, x);
    UNROLL(i, ROWS) x[i] -= other[(c * ROWS + i) * m.blocks + b];
    total += Cell(m, c).norm2(x);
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
