// The passes of the modal projection over the cells.

typedef double real;
#include "modal_cell.h"

struct Data {  // any of the last three may be null
  const vec *multipliers, *defect;
  const double* end_load;
  vec* potential;
};

// Solves block b of cell c for the loads in `path`, which are in modes.
INLINE void solve_loaded(const System& s, const Data& data, long c, long b, const vec* path,
                         Local& x) {
  const Mode& mode = s.modes[b];
  vec lift[NQ];
  UNROLL(i, NQ) {
    const double first = s.ends[2 * (c * NQ + i)], last = s.ends[2 * (c * NQ + i) + 1];
    vec moment = first * mode.lift[0] + last * mode.lift[1];
    x.rho[i] = path[i * s.blocks + b] - (s.weight[c] + s.level) * moment;
    if (data.end_load) x.rho[i] += data.end_load[c * NQ + i] * mode.end;
    x.phi[i] = (first - last) * mode.imbalance;
    if (data.defect) x.phi[i] += data.defect[(c * NQ + i) * s.blocks + b];
    if (SOURCE) x.f[i] = path[(NQ + NV + i) * s.blocks + b];
    lift[i] = moment * mode.lift_scale;
  }
  vec uniform = mode.uniform * s.root_volume[c];
  if (SOURCE) x.phi[0] += uniform;
  UNROLL(i, NV) x.m[i] = path[(NQ + i) * s.blocks + b];
  UNROLL(i, TRACES) x.jump[i] = data.multipliers[s.rows[c * TRACES + i] * s.blocks + b];
  solve_cell(s, c, mode, lift, x);
  if (SOURCE) x.f[0] += uniform;
}

// Adds the jumps that the multipliers leave, and the integral of phi, for cells [begin, end).
// With `in_time`, the loads are first turned into modes, in place.
EXPORT void residual(const System& s, const Data& data, long begin, long end, long in_time,
                     vec* path, vec* jumps, vec* phi_integral) {
  for (long c = begin; c < end; c++) {
    vec* cell = path + c * ROWS * s.blocks;
    fetch_rows(s, c + 4, end, data.multipliers), fetch_rows(s, c + 4, end, jumps);
    if (in_time) to_modes(s.time, s.blocks, cell, cell, s.scratch, Stream{cell, ROWS * s.blocks});
    FOR(b, s.blocks) {
      Local x;
      solve_loaded(s, data, c, b, cell, x);
      UNROLL(i, TRACES) jumps[s.rows[c * TRACES + i] * s.blocks + b] += x.jump[i];
      if (SOURCE) phi_integral[b] += s.root_volume[c] * x.phi[0];
    }
  }
}

// Replaces the loads, in modes, by the solution, in time. `ramp` is the lift on the steps.
EXPORT void recover(const System& s, const Data& data, long begin, long end, const vec* ramp,
                    vec* path) {
  for (long c = begin; c < end; c++) {
    vec* cell = path + c * ROWS * s.blocks;
    fetch_rows(s, c + 4, end, data.multipliers);
    FOR(b, s.blocks) {
      Local x;
      solve_loaded(s, data, c, b, cell, x);
      UNROLL(i, NQ) s.scratch[i * s.blocks + b] = x.rho[i];
      UNROLL(i, NV) s.scratch[(NQ + i) * s.blocks + b] = x.m[i];
      if (SOURCE) UNROLL(i, NQ) s.scratch[(NQ + NV + i) * s.blocks + b] = x.f[i];
      if (data.potential) UNROLL(i, NQ) data.potential[(c * NQ + i) * s.blocks + b] = x.phi[i];
    }
    to_steps(s.time, s.blocks, s.scratch, cell, Stream{cell, ROWS * s.blocks});
    UNROLL(i, NQ) {
      const double* ends = s.ends + 2 * (c * NQ + i);
      FOR(b, s.blocks) cell[i * s.blocks + b] += ends[0] * ramp[b] + ends[1] * ramp[s.blocks + b];
    }
  }
}

// The facet matrix: minus the jumps that each unit multiplier makes.
EXPORT void assemble(const System& s, long cells, vec* matrix) {
  const vec no_lift[NQ] = {};
  FOR(c, cells) FOR(j, TRACES) FOR(b, s.blocks) {
    Local x = {};
    UNROLL(i, TRACES) x.jump[i] = all_lanes(i == j);
    solve_cell(s, c, s.modes[b], no_lift, x);
    const int* entries = s.entries + c * TRACES * TRACES + j;
    UNROLL(i, TRACES) matrix[entries[i * TRACES] * s.blocks + b] -= x.jump[i];
  }
}

// The jumps, and the integral of phi, that a unit uniform source makes.
EXPORT void respond_to_uniform(const System& s, long cells, vec* jumps, vec* phi_integral) {
  const vec no_lift[NQ] = {};
  if (SOURCE) FOR(c, cells) FOR(b, s.blocks) {
    Local x = {};
    x.phi[0] = all_lanes(s.root_volume[c]);
    solve_cell(s, c, s.modes[b], no_lift, x);
    UNROLL(i, TRACES) jumps[s.rows[c * TRACES + i] * s.blocks + b] += x.jump[i];
    phi_integral[b] += s.root_volume[c] * x.phi[0];
  }
}

// multipliers += correction, which is then cleared for the next residual.
EXPORT void accept(long count, vec* multipliers, vec* correction) {
  FOR(i, count) multipliers[i] += correction[i], correction[i] = vec{};
}
