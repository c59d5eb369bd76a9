// One step of a recurrence with a sparse matrix A, on rows of BLOCKS vecs:
//     out = scale A u + shift u + keep out + share given.
// Constants: LANES, BLOCKS.

EXPORT void recur(long rows, const int* start, const int* column, const double* value, double scale,
                  double shift, double keep, double share, const vec* __restrict u,
                  const vec* __restrict given, vec* __restrict out) {
  FOR(c, rows) {
    vec total[BLOCKS] = {};
    for (long j = start[c]; j < start[c + 1]; j++)
      UNROLL(b, BLOCKS) total[b] += value[j] * u[column[j] * (long)BLOCKS + b];
    UNROLL(b, BLOCKS) {
      const long at = c * BLOCKS + b;
      out[at] = scale * total[b] + shift * u[at] + keep * out[at] + share * given[at];
    }
  }
}
