// The time transforms of the ROWS rows of a cell, each of `blocks` vecs. The first NQ rows are the
// density, which has modes of its own. transforms.py makes the tables.
//
// Folding time about its middle halves the work: even modes see only the sum of a step and its
// mirror image, and odd modes the difference. For the density it is the other way round.

struct Transforms {
  long folded_steps;  // 0 if the tables are [blocks][steps], not [half blocks][half steps][parity]
  const vec *density_in, *density_out, *steps_in, *steps_out;
};

// Lane l is lane FIRST + l STEP of a; with ZIP, lanes come from a and b in turns.
template <int FIRST, int STEP, bool ZIP = false>
INLINE vec pick(vec a, vec b) {
  decltype(a < b) lanes;
  UNROLL(l, LANES) lanes[l] = ZIP ? FIRST + l / 2 + l % 2 * LANES : FIRST + STEP * l;
#ifdef __clang__
  vec result;
  UNROLL(l, LANES) result[l] = lanes[l] < LANES ? a[lanes[l]] : b[lanes[l] - LANES];
  return result;
#else
  return __builtin_shuffle(a, b, lanes);
#endif
}

INLINE vec mirror(vec a) { return pick<LANES - 1, -1>(a, a); }

// `idle` is called now and then, to ask memory for what comes next.
// total[p][i] = the sum over k of from[i * row + p * parity + k * step] * table[2 k + p].
template <class Idle>
INLINE void two_sums(const vec* density, const vec* others, long count, const real* from, long row,
                     long parity, long step, vec (&total)[2][ROWS], Idle&& idle) {
  const int AT_ONCE = ROWS <= 6 ? 2 : 1;  // enough sums in flight, and still in registers
  for (int first = 0; first < 2; first += AT_ONCE) {
    vec sums[AT_ONCE][ROWS] = {};
    FOR(k, count) UNROLL(p, AT_ONCE) {
      vec of_density = density[2 * k + first + p], of_others = others[2 * k + first + p];
      keep_in_register(of_others), idle();
      const real* column = from + (first + p) * parity + k * step;
      UNROLL(i, ROWS) sums[p][i] += column[i * row] * (i < NQ ? of_density : of_others);
    }
    UNROLL(p, AT_ONCE) UNROLL(i, ROWS) total[first + p][i] = sums[p][i];
  }
}

template <class Idle>
INLINE void dense(const vec* density, const vec* others, long blocks, const vec* in, vec* out,
                  Idle&& idle) {
  const long width = blocks * LANES;
  if (LANES == 1) UNROLL(i, ROWS) out[i] = in[i] * *(i < NQ ? density : others);
  if (LANES > 1) FOR(b, blocks) {
    vec total[2][ROWS];
    two_sums(density + b * width, others + b * width, width / 2, (const real*)in, width, 1, 2,
             total, idle);
    UNROLL(i, ROWS) out[i * blocks + b] = total[0][i] + total[1][i];
  }
}

// `out` may be `in`. `scratch` holds ROWS * (blocks + 1) vecs.
template <class Idle>
INLINE void to_modes(const Transforms& t, long blocks, const vec* in, vec* out, vec* scratch,
                     Idle&& idle) {
  const long steps = t.folded_steps, half = (steps + 1) / 2, halves = (blocks + 1) / 2;
  if (!steps) {
    FOR(i, ROWS * blocks) scratch[i] = in[i];
    return dense(t.density_in, t.steps_in, blocks, scratch, out, idle);
  }
  FOR(h, halves) UNROLL(i, ROWS) {
    const real* row = (const real*)(in + i * blocks);
    const vec early = in[i * blocks + h];
    const vec late = mirror(*(const vec*)(row + steps - (h + 1) * LANES));
    scratch[(2 * i + (i < NQ)) * halves + h] = early + late;
    scratch[(2 * i + (i >= NQ)) * halves + h] = early - late;
  }
  FOR(h, halves) {
    vec total[2][ROWS];
    two_sums(t.density_in + 2 * h * half, t.steps_in + 2 * h * half, half, (const real*)scratch,
             2 * halves * LANES, halves * LANES, 1, total, idle);
    UNROLL(i, ROWS) {
      out[i * blocks + 2 * h] = pick<0, 1, true>(total[0][i], total[1][i]);
      if (2 * h + 1 < blocks)
        out[i * blocks + 2 * h + 1] = pick<LANES / 2, 1, true>(total[0][i], total[1][i]);
    }
  }
}

template <class Idle>
INLINE void to_steps(const Transforms& t, long blocks, const vec* in, vec* out, Idle&& idle) {
  const long steps = t.folded_steps, half = (steps + 1) / 2;
  if (!steps) return dense(t.density_out, t.steps_out, blocks, in, out, idle);
  for (long b = steps / LANES; b < blocks; b++)  // the padding
    UNROLL(i, ROWS) out[i * blocks + b] = vec{};
  FOR(h, (blocks + 1) / 2) {
    vec total[2][ROWS];
    two_sums(t.density_out + 2 * h * half, t.steps_out + 2 * h * half, half, (const real*)in,
             blocks * LANES, 1, 2, total, idle);
    UNROLL(i, ROWS) {
      const vec even = total[0][i], odd = total[1][i];
      real* row = (real*)(out + i * blocks);
      *(vec*)(row + steps - (h + 1) * LANES) = mirror(i < NQ ? odd - even : even - odd);
      out[i * blocks + h] = even + odd;
    }
  }
}
