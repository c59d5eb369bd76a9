// The proximal map of  weight * r c(|u| / r) + f^2 / (2 r),  0 <= r <= cap,
// with step tau for r, and sigma for u and f.
// Constants: DIM; FISHER, whether f is there; RADIAL, whether the cost is given by `curve`.

const int PARTS = 1 + DIM + FISHER;

struct Steps {
  double tau, sigma, cap;
  const double* parameters;  // of the cost
};

struct Point {
  vec value[PARTS];  // (r, u, f)
  vec cost;          // weight * r c(|u| / r)
};

// A Newton step leaves an error of twice its square. Where the start is the path itself, a ROUGH
// root errs by a small part of the gap, and so not at all in the limit.
#if ROUGH && !RADIAL
const double LAST_STEP = 2e-3;
#else
const double LAST_STEP = 1e-7;
#endif

// The largest root r >= 0 of (r - a) (r + shift)^2 = c, or 0. Newton's method is safe from any
// start above max(a, 0), where the cubic is convex. N roots at once keep the divider busy.
template <int N>
INLINE void cubic_roots(const vec* a, const vec* shift, const vec* c, vec* r) {
  vec floor[N];
  UNROLL(k, N) floor[k] = max(a[k], vec{}), r[k] = max(r[k], floor[k]);
  for (int iteration = 0; iteration < 2000; iteration++) {
    vec unfinished = {};
    UNROLL(k, N) {
      vec t = r[k] + shift[k], d = r[k] - a[k];
      vec next = max(r[k] - (d * t * t - c[k]) / (t * (t + 2 * d)), floor[k]);
      unfinished = max(unfinished, abs(next - r[k]) - LAST_STEP * t);
      r[k] = next;
    }
    if (!any_positive(unfinished)) break;
  }
}

INLINE vec speed_squared(const vec* value) {
  vec total = value[1] * value[1];
  UNROLL(d, DIM - 1) total += value[d + 2] * value[d + 2];
  return total;
}

#if !RADIAL

// `guess` is a density near the answer.
template <int N>
INLINE void prox(const Steps& s, const vec* weight, vec* guess, Point* x) {
  vec a[N], shift[N], c[N], norm2[N];
  UNROLL(k, N) {
    a[k] = x[k].value[0], shift[k] = s.sigma * weight[k], norm2[k] = speed_squared(x[k].value);
    c[k] = norm2[k];
    if (FISHER) c[k] += x[k].value[PARTS - 1] * x[k].value[PARTS - 1];
    c[k] *= 0.5 * s.tau * weight[k];
  }
  cubic_roots<N>(a, shift, c, guess);
  UNROLL(k, N) {
    vec r = min(guess[k], all_lanes(s.cap)), inverse = 1 / (r + shift[k]);
    x[k].value[0] = r;
    UNROLL(d, PARTS - 1) x[k].value[d + 1] *= r * inverse;
    x[k].cost = 0.5 * weight[k] * r * norm2[k] * inverse * inverse;
  }
}

#else

// The density that goes with a = r + tau c*(q), and its derivative in a.
INLINE vec density(const Steps& s, vec a, vec f, vec& r) {
  vec slope = all_lanes(1);
  if (FISHER) {
    vec shift = all_lanes(s.sigma), c = 0.5 * s.tau * f * f;
    cubic_roots<1>(&a, &shift, &c, &r);
    slope = (r + shift) / (r + shift + 2 * (r - a));
  } else {
    r = max(a, vec{});
  }
  slope = r > 0 ? slope : vec{};
  slope = r < s.cap ? slope : vec{};
  r = min(r, all_lanes(s.cap));
  return slope;
}

// With speed v and q = c'(v) on the cost's curve, optimality is one increasing equation:
//     density(r + tau c*(q)) v + sigma q = |u|.
// Newton's method solves it for the curve's parameter t, bisecting when it strays or crawls.
// `guess` holds t from the last call.
template <int N>
INLINE void prox(const Steps& s, const vec* weight, vec* guess, Point* x) {
  vec norm[N], low[N], high[N], last[N], step[N], r[N], t[N];
  Curve at[N];
  UNROLL(k, N) {
    norm[k] = sqrt(speed_squared(x[k].value)), low[k] = r[k] = vec{}, last[k] = all_lanes(INFINITE);
    high[k] = parameter_bound(s.parameters, norm[k] / (s.sigma * weight[k]));
    t[k] = guess[k] > 0 ? guess[k] : all_lanes(1);
    t[k] = min(t[k], high[k]);
  }
  for (int iteration = 0; iteration < 400; iteration++) {
    vec unfinished = {};
    UNROLL(k, N) at[k] = curve(s.parameters, t[k]);
    UNROLL(k, N) {
      const Curve& p = at[k];
      vec tau = s.tau * weight[k], sigma = s.sigma * weight[k];
      vec slope = density(s, x[k].value[0] + tau * p.conjugate, x[k].value[PARTS - 1], r[k]);
      vec excess = r[k] * p.speed + sigma * p.slope - norm[k];
      vec newton = -excess / ((slope * tau * p.speed * p.speed + sigma) * p.d_slope + r[k] * p.d_speed);
      low[k] = excess < 0 ? t[k] : low[k];
      high[k] = excess < 0 ? high[k] : t[k];  // overflow counts as too high
      vec next = t[k] + newton, size = abs(newton);
      vec error = max(size - 1e-6 * t[k], abs(excess) - 1e-5 * norm[k]);
      error = size < INFINITE ? error : all_lanes(1);
      error = min(error, high[k] - low[k] - 1e-15 * t[k] - 1e-290);
      vec middle = high[k] < INFINITE ? 0.5 * (low[k] + high[k]) : 64 * low[k];
      middle = high[k] > 4096 * low[k] ? min(middle, high[k] * (1. / 64)) : middle;
      vec trusted = min(min(next - low[k], high[k] * (1 + 1e-15) - next), 0.6 * last[k] - size);
      trusted = size < INFINITE ? trusted : vec{};
      next = trusted > 0 ? next : middle;
      last[k] = trusted > 0 ? size : all_lanes(INFINITE);
      step[k] = size <= 1e-6 * t[k] ? newton : vec{};
      t[k] = error > 0 ? next : t[k];
      unfinished = max(unfinished, error);
    }
    if (!any_positive(unfinished)) break;
  }
  UNROLL(k, N) {  // the last Newton step, to first order
    const Curve& p = at[k];
    vec rise = step[k] != 0 ? p.d_slope * step[k] : vec{};
    vec speed = p.speed + (step[k] != 0 ? p.d_speed * step[k] : vec{});
    vec conjugate = p.conjugate + p.speed * rise, *value = x[k].value;
    density(s, value[0] + s.tau * weight[k] * conjugate, value[PARTS - 1], r[k]);
    vec shrink = norm[k] > 0 ? min(r[k] * speed / norm[k], all_lanes(1)) : vec{};
    value[0] = r[k], guess[k] = t[k] + step[k];
    UNROLL(d, DIM) value[d + 1] *= shrink;
    if (FISHER) value[PARTS - 1] *= r[k] / (r[k] + s.sigma);
    x[k].cost = weight[k] * r[k] * (speed * (p.slope + rise) - conjugate);
  }
}

#endif
