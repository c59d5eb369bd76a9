// A vec holds LANES time steps, or LANES modes, of one unknown. It comes before every kernel.

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8)));
typedef long mask __attribute__((vector_size(8 * LANES), aligned(8)));

template <class T, int N>
struct VectorOf {
  typedef T type __attribute__((vector_size(sizeof(T) * N), aligned(sizeof(T))));
};
template <class T, int N>
using Vector = typename VectorOf<T, N>::type;

#define convert __builtin_convertvector
#define FOR(i, n) for (long i = 0; i < (n); i++)
#define UNROLL(i, n) _Pragma("GCC unroll 24") for (int i = 0; i < (n); i++)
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
template <class V>
INLINE V inverse_or_zero(V a) { return a != 0 ? 1 / a : V{}; }

INLINE double sum(vec a) {
  double total = 0;
  UNROLL(l, LANES) total += a[l];
  return total;
}

INLINE bool any_positive(vec a) {
#if LANES == 8 && defined(__AVX512F__) && !defined(__clang__)
  return __builtin_ia32_cmppd512_mask(a, vec{}, 14, -1, 4);
#elif LANES == 4 && defined(__AVX__)
  return __builtin_ia32_movmskpd256((vec)(a > 0));
#else
  mask positive = a > 0;
  long found = 0;
  UNROLL(l, LANES) found |= positive[l];
  return found;
#endif
}

// Asks memory for a line. It waits in the second cache, as the first is full of work in hand.
INLINE void fetch(const void* address) { __builtin_prefetch(address, 0, 2); }

// Each call asks for one more line of a later cell, in an array with `size` vecs per cell. Spread
// over arithmetic, that keeps memory busy; asking for all at once would stall.
struct Stream {
  const char *next, *end;
  template <class V>
  Stream(const V* cell, long size)
      : next((char*)(cell + 8 * size)), end((char*)(cell + 9 * size)) {}
  METHOD void operator()() { fetch(next), next += 64; }
  METHOD void finish() { for (; next < end; next += 64) fetch(next); }
};

// Otherwise the compiler loads it again for every use.
template <class V>
INLINE void keep_in_register(V& a) {
#if defined(__AVX512F__) && LANES == 8
  asm("" : "+v"(a));
#endif
}

INLINE vec widen(Vector<float, LANES> a) {
#if LANES == 8 && defined(__AVX512F__) && !defined(__clang__)
  return __builtin_ia32_cvtps2pd512_mask(a, vec{}, -1, 4);  // GCC would take four instructions
#elif LANES == 4 && defined(__AVX__) && !defined(__clang__)
  return __builtin_ia32_cvtps2pd256(a);
#else
  return convert(a, vec);
#endif
}

// High modes decay through the subnormal numbers, which many processors are slow at.
struct NoSubnormals {
#ifdef __x86_64__
  const unsigned before = __builtin_ia32_stmxcsr();
  NoSubnormals(bool wanted = true) { __builtin_ia32_ldmxcsr(before | (wanted ? 0x8040 : 0)); }
  ~NoSubnormals() { __builtin_ia32_ldmxcsr(before); }
#else
  NoSubnormals(bool = true) {}
#endif
};

// y += scale * A x, and the same with A transposed, for a row-major R x C matrix of numbers.
template <int R, int C, class V, class T>
INLINE void add_product(V* y, const T* A, const V* x, double scale = 1) {
  UNROLL(r, R) {
    V total = A[r * C] * x[0];
    UNROLL(c, C - 1) total += A[r * C + c + 1] * x[c + 1];
    y[r] += T(scale) * total;
  }
}

template <int R, int C, class V, class T>
INLINE void add_transposed(V* y, const T* A, const V* x) {
  UNROLL(r, R) UNROLL(c, C) y[c] += A[r * C + c] * x[r];
}
