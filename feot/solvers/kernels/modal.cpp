// The cell-by-cell half of the modal projection. Given the multipliers on its facets, a cell
// solves its own small system for each mode:
//
//     a rho + h B xi + phi = load       M xi = B' (rho + lift) - signs mu     (xi only with H1)
//     G^-1 m + B' phi      = load - signs lambda
//     f / e - phi          = load                                             (f only with growth)
//     rho + B m - f        = defect
//
// The multipliers are right when m and xi have no jumps across the facets.
// Constants: LANES, NQ, NV, NF, H1, SOURCE.

const int ROWS = NQ + NV + SOURCE * NQ, TRACES = NF * (1 + H1);

struct Mode {  // what differs between modes, for one vec of them
  vec live;                  // 0 where the density has no such mode
  vec metric, stiffness;     // a = weight * metric + stiffness
  vec lift[2];               // moments of the lift, per unit of the first and the last density
  vec end;                   // the mode at a free end
  vec imbalance;             // the defect, per unit of first - last
  vec smoothing, lift_scale; // h, and what turns the lift's moments into its mode
  vec uniform;               // a source that is constant in space
};

struct System {
  long blocks, stride;  // vecs in a row of the path, and in a row of facet vectors
  double speed2, level, source_metric, source_stiffness;
  const double *weight, *root_volume, *ends, *signs, *divergence;
  const double *inverse_metric, *lifted, *schur;              // G, G B', B G B' at weight 1
  const double *inverse_mass, *mass_lifted, *mass_schur;      // the same with M^-1
  const int *rows, *entries;
  const Mode* modes;
  const vec *density_in, *density_out, *steps_in, *steps_out; // [blocks][steps] transforms
  vec* scratch;                                               // [ROWS][blocks]
};

struct Local {
  vec rho[NQ], m[NV], f[NQ], phi[NQ], jump[TRACES];
};

INLINE void invert(vec (&A)[NQ][NQ]) {
  UNROLL(k, NQ) {
    vec pivot = inverse_or_zero(A[k][k]);  // zero for mode 0 of a cell with no neighbours
    A[k][k] = all_lanes(1);
    UNROLL(j, NQ) A[k][j] *= pivot;
    UNROLL(i, NQ) if (i != k) {
      vec factor = A[i][k];
      A[i][k] = vec{};
      UNROLL(j, NQ) A[i][j] -= factor * A[k][j];
    }
  }
}

// On entry x holds the loads, with the defect in phi and the multipliers in jump.
// `lift` is the lift's mode, as the H1 term sees it.
INLINE void solve_cell(const System& s, long c, const Mode& mode, const vec* lift, Local& x) {
  const double *B = s.divergence + c * NQ * NV, *signs = s.signs + c * NF;
  const double weight = s.weight[c], compliance = s.speed2 / weight;
  const double e = SOURCE && s.source_metric + s.source_stiffness > 0
                       ? 1 / (s.source_metric * weight + s.source_stiffness) : 0;
  vec m[NV] = {}, xi[NV] = {}, C[NQ][NQ] = {}, S[NQ][NQ], rhs[NQ], a;
  UNROLL(i, NF) x.m[i] -= signs[i] * x.jump[i];
  add_product<NV, NV>(m, s.inverse_metric + c * NV * NV, x.m, compliance);
  a = weight * mode.metric + mode.stiffness;
  if constexpr (H1) {
    vec load[NV] = {}, pull[NQ] = {};
    add_transposed<NQ, NV>(load, B, lift);
    UNROLL(i, NF) load[i] -= signs[i] * x.jump[NF + i];
    add_product<NV, NV>(xi, s.inverse_mass + c * NV * NV, load);
    add_product<NQ, NV>(pull, B, xi);
    UNROLL(i, NQ) x.rho[i] -= mode.smoothing * pull[i];
    UNROLL(i, NQ) UNROLL(j, NQ) C[i][j] = mode.smoothing * s.mass_schur[(c * NQ + i) * NQ + j];
    UNROLL(i, NQ) C[i][i] += a;
    invert(C);
    UNROLL(i, NQ) UNROLL(j, NQ) C[i][j] *= mode.live;
  } else {
    UNROLL(i, NQ) C[i][i] = mode.live / a;
  }
  UNROLL(i, NQ) {
    rhs[i] = -x.phi[i];
    if (SOURCE) rhs[i] -= e * x.f[i];
    UNROLL(j, NQ) {
      S[i][j] = C[i][j] + (compliance * s.schur[(c * NQ + i) * NQ + j] + e * (i == j));
      if (H1 || i == j) rhs[i] += C[i][j] * x.rho[j];
    }
  }
  add_product<NQ, NV>(rhs, B, m);
  invert(S);
  UNROLL(i, NQ) {
    x.phi[i] = vec{};
    UNROLL(j, NQ) x.phi[i] += S[i][j] * rhs[j];
  }
  UNROLL(i, NQ) rhs[i] = x.rho[i] - x.phi[i];
  UNROLL(i, NQ) {
    x.rho[i] = C[i][i] * rhs[i];
    UNROLL(j, NQ) if (H1 && i != j) x.rho[i] += C[i][j] * rhs[j];
    if (SOURCE) x.f[i] = e * (x.f[i] + x.phi[i]);
  }
  add_product<NV, NQ>(m, s.lifted + c * NV * NQ, x.phi, -compliance);
  UNROLL(i, NV) x.m[i] = m[i];
  UNROLL(i, NF) x.jump[i] = signs[i] * m[i];
  if constexpr (H1) {
    add_product<NV, NQ>(xi, s.mass_lifted + c * NV * NQ, x.rho);
    UNROLL(i, NF) x.jump[NF + i] = -mode.smoothing * signs[i] * xi[i];
  }
}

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
  UNROLL(i, TRACES) x.jump[i] = data.multipliers[s.rows[c * TRACES + i] * s.stride + b];
  solve_cell(s, c, mode, lift, x);
  if (SOURCE) x.f[0] += uniform;
}

// One dense time transform of all rows of a cell; the density has a matrix of its own.
INLINE void transform(const System& s, const vec* density, const vec* others, const vec* in,
                      vec* out) {
  const long width = s.blocks * LANES;
  const double* from = (const double*)in;
  FOR(b, s.blocks) {
    vec total[2][ROWS] = {};
    const int CHAINS = ROWS < 8 && LANES > 1 ? 2 : 1;  // enough sums in flight to hide latency
    for (long t = 0; t < width; t += CHAINS) UNROLL(k, CHAINS) {
      vec first = density[b * width + t + k], second = others[b * width + t + k];
      UNROLL(i, ROWS) total[k][i] += from[i * width + t + k] * (i < NQ ? first : second);
    }
    UNROLL(i, ROWS) out[i * s.blocks + b] = total[0][i] + total[1][i];
  }
}

INLINE void prefetch_rows(const System& s, long c, long end, const vec* vector) {
  if (c < end)
    UNROLL(i, TRACES)
      FOR(b, s.blocks) __builtin_prefetch(vector + s.rows[c * TRACES + i] * s.stride + b);
}

// Adds the jumps that the multipliers leave, and the integral of phi, for cells [begin, end).
// With `in_time`, the loads are first turned into modes, in place.
EXPORT void residual(const System& s, const Data& data, long begin, long end, long in_time,
                     vec* path, vec* jumps, vec* phi_integral) {
  for (long c = begin; c < end; c++) {
    vec* cell = path + c * ROWS * s.blocks;
    prefetch_rows(s, c + 1, end, data.multipliers), prefetch_rows(s, c + 1, end, jumps);
    if (in_time) {
      transform(s, s.density_in, s.steps_in, cell, s.scratch);
      FOR(i, ROWS * s.blocks) cell[i] = s.scratch[i];
    }
    FOR(b, s.blocks) {
      Local x;
      solve_loaded(s, data, c, b, cell, x);
      UNROLL(i, TRACES) jumps[s.rows[c * TRACES + i] * s.stride + b] += x.jump[i];
      if (SOURCE) phi_integral[b] += s.root_volume[c] * x.phi[0];
    }
  }
}

// Replaces the loads, in modes, by the solution, in time. `ramp` is the lift on the steps.
EXPORT void recover(const System& s, const Data& data, long begin, long end, const vec* ramp,
                    vec* path) {
  for (long c = begin; c < end; c++) {
    vec* cell = path + c * ROWS * s.blocks;
    prefetch_rows(s, c + 1, end, data.multipliers);
    FOR(b, s.blocks) {
      Local x;
      solve_loaded(s, data, c, b, cell, x);
      UNROLL(i, NQ) s.scratch[i * s.blocks + b] = x.rho[i];
      UNROLL(i, NV) s.scratch[(NQ + i) * s.blocks + b] = x.m[i];
      if (SOURCE) UNROLL(i, NQ) s.scratch[(NQ + NV + i) * s.blocks + b] = x.f[i];
      if (data.potential) UNROLL(i, NQ) data.potential[(c * NQ + i) * s.blocks + b] = x.phi[i];
    }
    transform(s, s.density_out, s.steps_out, s.scratch, cell);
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
    UNROLL(i, TRACES) matrix[entries[i * TRACES] * s.stride + b] -= x.jump[i];
  }
}

// The jumps, and the integral of phi, that a unit uniform source makes.
EXPORT void respond_to_uniform(const System& s, long cells, vec* jumps, vec* phi_integral) {
  const vec no_lift[NQ] = {};
  if (SOURCE) FOR(c, cells) FOR(b, s.blocks) {
    Local x = {};
    x.phi[0] = all_lanes(s.root_volume[c]);
    solve_cell(s, c, s.modes[b], no_lift, x);
    UNROLL(i, TRACES) jumps[s.rows[c * TRACES + i] * s.stride + b] += x.jump[i];
    phi_integral[b] += s.root_volume[c] * x.phi[0];
  }
}

// multipliers += correction, which is then cleared for the next residual.
EXPORT void accept(long count, vec* multipliers, vec* correction) {
  FOR(i, count) multipliers[i] += correction[i], correction[i] = vec{};
}
