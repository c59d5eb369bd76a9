// The cell-by-cell half of the modal projection. Given the multipliers on its facets, a cell
// solves its own small system for each mode:
//
//     a rho + h B xi + phi = load       M xi = B' (rho + lift) - signs mu     (xi only with H1)
//     G^-1 m + B' phi      = load - signs lambda
//     f / e - phi          = load                                             (f only with growth)
//     rho + B m - f        = defect
//
// The multipliers are right when m and xi have no jumps across the facets.
// Constants: LANES, NQ, NV, NF, H1, SOURCE. Types: `real`, and `vec` of LANES of them.

const int ROWS = NQ + NV + SOURCE * NQ, TRACES = NF * (1 + H1);

#include "transforms.h"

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
  long blocks;  // vecs in a row of the path or of a facet vector
  double speed2, level, source_metric, source_stiffness;
  const real *weight, *root_volume, *ends, *signs, *divergence;
  const real *inverse_metric, *lifted, *schur;              // G, G B', B G B' at weight 1
  const real *inverse_mass, *mass_lifted, *mass_schur;      // the same with M^-1
  const int *rows, *entries;
  const Mode* modes;
  Transforms time;
  vec* scratch;  // [ROWS][blocks + 1]
};

struct Local {
  vec rho[NQ], m[NV], f[NQ], phi[NQ], jump[TRACES];
};

INLINE void invert(vec (&A)[NQ][NQ]) {
  UNROLL(k, NQ) {
    vec pivot = inverse_or_zero(A[k][k]);  // zero for mode 0 of a cell with no neighbours
    A[k][k] = vec{} + 1;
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
  const real *B = s.divergence + c * NQ * NV, *signs = s.signs + c * NF;
  const real weight = s.weight[c], compliance = s.speed2 / weight;
  const real e = SOURCE && s.source_metric + s.source_stiffness > 0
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

INLINE void fetch_rows(const System& s, long c, long end, const vec* vector) {
  if (c < end)
    UNROLL(i, TRACES)
      FOR(b, s.blocks) fetch(vector + s.rows[c * TRACES + i] * s.blocks + b);
}
