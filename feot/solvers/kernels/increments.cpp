// A whole iteration but its sparse solve, in one pass over memory: see increments.py.
// Constants: those of points.h and modal_cell.h; WIDTH, the padded steps;
// SINGLES, the lanes of floats.

#include "points.h"

namespace single {
typedef float real;
typedef Vector<float, SINGLES> vec;
#pragma push_macro("LANES")
#undef LANES
#define LANES SINGLES
#include "modal_cell.h"
#pragma pop_macro("LANES")
}

using single::System, single::Local, single::TRACES;
typedef single::vec floats;
typedef Vector<float, LANES> narrow;

struct Arrays {
  vec *path, *state;
  floats* load;  // of the state's last change, in modes
  const floats* multipliers;
  floats *jumps, *phi_integral;
  const floats* uniform;  // the change of a uniform source
  floats* scratch;        // [2][ROWS][blocks + 1]
};

INLINE void read_load(const System& s, const floats* load, long b, Local& x) {
  UNROLL(i, NQ) x.rho[i] = load[i * s.blocks + b];
  UNROLL(i, NV) x.m[i] = load[(NQ + i) * s.blocks + b];
  if (SOURCE) UNROLL(i, NQ) x.f[i] = load[(NQ + NV + i) * s.blocks + b];
}

// The change of a cell's path, in modes.
INLINE void recover(const System& s, const Arrays& a, long c, floats* modes) {
  const floats no_lift[NQ] = {};
  FOR(b, s.blocks) {
    Local x = {};
    read_load(s, a.load + c * ROWS * s.blocks, b, x);
    UNROLL(i, TRACES) x.jump[i] = a.multipliers[s.rows[c * TRACES + i] * s.blocks + b];
    const floats uniform = SOURCE ? a.uniform[b] * s.root_volume[c] : floats{};
    x.phi[0] = uniform;
    solve_cell(s, c, s.modes[b], no_lift, x);
    x.f[0] += uniform;
    UNROLL(i, NQ) modes[i * s.blocks + b] = x.rho[i];
    UNROLL(i, NV) modes[(NQ + i) * s.blocks + b] = x.m[i];
    if (SOURCE) UNROLL(i, NQ) modes[(NQ + NV + i) * s.blocks + b] = x.f[i];
  }
}

INLINE void add_jumps(const System& s, const Arrays& a, long c) {
  const floats no_lift[NQ] = {};
  FOR(b, s.blocks) {
    Local x = {};
    read_load(s, a.load + c * ROWS * s.blocks, b, x);
    solve_cell(s, c, s.modes[b], no_lift, x);
    UNROLL(i, TRACES) a.jumps[s.rows[c * TRACES + i] * s.blocks + b] += x.jump[i];
    if (SOURCE) a.phi_integral[b] += s.root_volume[c] * x.phi[0];
  }
}

struct Measures {
  Sums sums;
  vec moved2;  // the square of the path's change
};

// `rows` brings the change of the path, and takes the load of the change of the state.
template <bool FINISH, bool BEGIN>
INLINE void update(const Model& m, const Arrays& a, long c, double relaxation, double scale,
                   narrow* rows, Measures& found, Stream& path, Stream& state) {
  const Cell cell(m, c);
  const double weight = scale / cell.steps.tau, momentum_weight = scale / cell.steps.sigma;
  FOR(b, m.blocks) {
    vec x[ROWS], change[ROWS], load[ROWS] = {};
    read_rows(m, a.path, c, b, x);
    UNROLL(i, ROWS) __builtin_prefetch(a.path + ((c + 1) * ROWS + i) * m.blocks + b), path();
    if (FINISH) UNROLL(i, ROWS) {
      change[i] = widen(rows[i * m.blocks + b]);
      a.path[(c * ROWS + i) * m.blocks + b] = x[i] += change[i];
    }
    if (!BEGIN) found.moved2 += cell.norm2(change);
    for (int first = 0; first < NP; first += GROUP) {
      vec(*z)[PARTS] = (vec(*)[PARTS])a.state + (c * m.blocks + b) * NP + first;
      vec y[GROUP][PARTS];
      Point p[GROUP];
      cell.reflected_prox(x, b, first, z, y, p);
      if (!BEGIN) UNROLL(k, GROUP) cell.measure(first + k, y[k], z[k], p[k], found.sums), state();
      if (BEGIN) UNROLL(k, GROUP) {
        vec gap[PARTS];
        UNROLL(i, PARTS) gap[i] = p[k].value[i] - y[k][i], z[k][i] += relaxation * gap[i];
        cell.from_point(gap, first + k, load);
      }
    }
    if (BEGIN) UNROLL(i, ROWS)
      rows[i * m.blocks + b] = convert((i < NQ ? weight : momentum_weight) * load[i], narrow);
  }
}

// Each small array is too slow a stream for the processor to see.
INLINE void fetch_matrices(const Model& m, const System& s, long c) {
  UNROLL(i, (NP * DIM * NV + 7) / 8) fetch(m.momentum_map + c * NP * DIM * NV + 8 * i);
  UNROLL(i, (NV * NV + 15) / 16) fetch(s.inverse_metric + c * NV * NV + 16 * i);
  fetch(m.weights + c * NP), fetch(m.density_map + c * NP * NQ), fetch(s.rows + (c + 16) * TRACES);
  fetch(s.lifted + c * NV * NQ), fetch(s.divergence + c * NV * NQ), fetch(s.signs + c * NF);
}

template <bool FINISH, bool BEGIN>
static void pass(const Model& model, const System& system, const Arrays& arrays, long cells,
                 double relaxation, double scale, Measures& result) {
  const NoSubnormals guard;
  Model m = model;  // copies, which stores to the arrays cannot change
  System s = system;
  const Arrays a = arrays;
  Measures found = {};
  m.blocks = WIDTH / LANES, s.blocks = WIDTH / SINGLES;
  const long size = ROWS * s.blocks, points = m.blocks * NP * PARTS;
  floats *steps = a.scratch, *modes = a.scratch + size;
  FOR(c, cells) {
    Stream state(a.state + c * points, points), path(a.path + c * ROWS * m.blocks, ROWS * m.blocks);
    Stream(a.load + c * size, size).finish(), fetch_matrices(m, s, c + 16);
    if (FINISH) {
      fetch_rows(s, c + 8, cells, a.multipliers), recover(s, a, c, modes);
      to_steps(s.time, s.blocks, modes, steps, state);
    }
    update<FINISH, BEGIN>(m, a, c, relaxation, scale, (narrow*)steps, found, path, state);
    if (BEGIN) {
      fetch_rows(s, c + 8, cells, a.jumps);
      to_modes(s.time, s.blocks, steps, a.load + c * size, modes, state);
      add_jumps(s, a, c);
    }
    state.finish();
  }
  result = found;
}

// With `finish`, adds to the path the change that the multipliers give. With `begin`, then changes
// the state, and adds the jumps of that change, times `scale`; without, measures the iterate.
EXPORT void run(const Model& m, const System& s, const Arrays& a, long cells, long finish,
                long begin, double relaxation, double scale, Measures& result) {
  (!finish ? pass<false, true> : begin ? pass<true, true> : pass<true, false>)(
      m, s, a, cells, relaxation, scale * relaxation, result);
}
