// A vec holds LANES time steps, or LANES modes, of one unknown. It comes before every kernel.

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8)));
typedef long mask __attribute__((vector_size(8 * LANES), aligned(8)));

#define FOR(i, n) for (long i = 0; i < (n); i++)
#define UNROLL(i, n) _Pragma("GCC unroll 12") for (int i = 0; i < (n); i++)
#define INLINE static inline __attribute__((always_inline))
#define METHOD __attribute__((always_inline))
#define EXPORT extern "C"
#define INFINITE __builtin_inf()

// glibc has vector versions of these, but announces them only under -ffast-math.
#if defined(__x86_64__) && defined(__linux__) && !defined(__clang__)
#define VECTORISED __attribute__((simd("notinbranch"), const))
#else
#define VECTORISED
#endif
extern "C" {
VECTORISED double exp(double) noexcept;
VECTORISED double log(double) noexcept;
VECTORISED double pow(double, double) noexcept;
}

#define LANEWISE(name, expression)          \
  INLINE vec name {                         \
    double result[LANES];                   \
    _Pragma("omp simd") for (int l = 0; l < LANES; l++) result[l] = expression; \
    return *(vec*)result;                   \
  }
LANEWISE(sqrt(vec a), __builtin_sqrt(((double*)&a)[l]))
LANEWISE(exp(vec a), exp(((double*)&a)[l]))
LANEWISE(log(vec a), log(((double*)&a)[l]))
LANEWISE(pow(vec a, double b), pow(((double*)&a)[l], b))

INLINE vec all_lanes(double a) { return a - vec{}; }
INLINE vec max(vec a, vec b) { return a > b ? a : b; }
INLINE vec min(vec a, vec b) { return a < b ? a : b; }
INLINE vec abs(vec a) { return (vec)((mask)a & ~(1L << 63)); }
INLINE vec inverse_or_zero(vec a) { return a != 0 ? 1 / a : vec{}; }

INLINE double sum(vec a) {
  double total = 0;
  UNROLL(l, LANES) total += a[l];
  return total;
}

INLINE bool any_positive(vec a) {
#if LANES == 8 && defined(__AVX512F__) && !defined(__clang__)
  return __builtin_ia32_cmppd512_mask(a, vec{}, 14, -1, 4);
#else
  mask positive = a > 0;
  long found = 0;
  UNROLL(l, LANES) found |= positive[l];
  return found;
#endif
}

// y += scale * A x, and the same with A transposed, for a row-major R x C matrix of numbers.
template <int R, int C>
INLINE void add_product(vec* y, const double* A, const vec* x, double scale = 1) {
  UNROLL(r, R) {
    vec total = A[r * C] * x[0];
    UNROLL(c, C - 1) total += A[r * C + c + 1] * x[c + 1];
    y[r] += scale * total;
  }
}

template <int R, int C>
INLINE void add_transposed(vec* y, const double* A, const vec* x) {
  UNROLL(r, R) UNROLL(c, C) y[c] += A[r * C + c] * x[r];
}
