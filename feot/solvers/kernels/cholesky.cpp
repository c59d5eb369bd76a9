// L D L^T of many symmetric (quasi-)definite matrices with one sparsity pattern, one per lane.
// Constants: LANES; WIDTH, the vecs that one sweep serves; REAL, the type that stores L.

#include <stdlib.h>
#include <string.h>

typedef REAL stored __attribute__((vector_size(sizeof(REAL) * LANES), aligned(4)));
const int PANEL = 16;

// A front is a run of columns of L with the same rows below them.
struct Factors {
  long size, fronts, entries, blocks;  // a row of a right-hand side has `blocks` vecs
  const int* first_column;             // [fronts + 1]
  const long* first_row;               // [fronts + 1], into rows
  const int* rows;
  const int* parent;                   // [fronts], or -1
  stored* lower;                       // [blocks / WIDTH][entries][WIDTH], by columns
  vec* inverse_pivot;                  // [blocks / WIDTH][size][WIDTH]
};

// The elimination tree, and the entries of each column of L, from the rows of the lower triangle.
EXPORT void count_columns(long n, const int* start, const int* column, int* parent, int* count,
                          int* seen) {
  FOR(i, n) {
    parent[i] = -1, count[i] = 1, seen[i] = i;
    for (int p = start[i]; p < start[i + 1]; p++)
      for (int j = column[p]; seen[j] != i; j = parent[j]) {
        if (parent[j] < 0) parent[j] = i;
        count[j]++, seen[j] = i;
      }
  }
}

// The same walk on the tree of fronts. `next` starts at each front's first row.
EXPORT void list_rows(long n, const int* start, const int* column, const int* front_of,
                      const int* parent, long* next, int* rows, int* seen) {
  FOR(i, n) {
    rows[next[front_of[i]]++] = i, seen[front_of[i]] = i;
    for (int p = start[i]; p < start[i + 1]; p++)
      for (int f = front_of[column[p]]; seen[f] != i; f = parent[f])
        rows[next[f]++] = i, seen[f] = i;
  }
}

// The lower triangle of a dense matrix, packed by columns.
struct Front {
  vec* data;
  long n;
  vec* column(long j) const { return data + j * (2 * n - j - 1) / 2; }
};

template <int R, int C>
INLINE void subtract_block(Front F, long i, long j, const vec* L, const vec* LD, int width) {
  vec block[C][R];
  UNROLL(c, C) UNROLL(r, R) block[c][r] = F.column(j + c)[i + r];
  FOR(p, width)
    UNROLL(c, C) UNROLL(r, R) block[c][r] -= L[(i + r) * width + p] * LD[(j + c) * width + p];
  UNROLL(c, C) UNROLL(r, R) F.column(j + c)[i + r] = block[c][r];
}

static void update_trailing(Front F, long j, const vec* L, const vec* LD, int width) {
  for (; j + 4 <= F.n; j += 4) {
    FOR(c, 4) for (long i = j + c; i < j + 4; i++) subtract_block<1, 1>(F, i, j + c, L, LD, width);
    long i = j + 4;
    for (; i + 4 <= F.n; i += 4) subtract_block<4, 4>(F, i, j, L, LD, width);
    for (; i < F.n; i++) subtract_block<1, 4>(F, i, j, L, LD, width);
  }
  for (; j < F.n; j++)
    for (long i = j; i < F.n; i++) subtract_block<1, 1>(F, i, j, L, LD, width);
}

// Eliminates the first columns of a front, a panel at a time, and appends them to the factor.
static stored* eliminate(Front F, long columns, vec* L, vec* LD, stored* lower, vec* inverse) {
  for (long first = 0; first < columns; first += PANEL) {
    int width = columns - first < PANEL ? columns - first : PANEL;
    FOR(p, width) {
      long j = first + p;
      vec pivot;
      for (long i = j; i < F.n; i++) {
        vec entry = F.column(j)[i];
        FOR(q, p) entry -= L[i * width + q] * LD[j * width + q];
        if (i == j) {
          inverse[j * WIDTH] = pivot = inverse_or_zero(entry);  // zero in unused lanes
          continue;
        }
        LD[i * width + p] = entry, L[i * width + p] = entry * pivot;
        *lower = __builtin_convertvector(entry * pivot, stored), lower += WIDTH;
      }
    }
    update_trailing(F, first + width, L, LD, width);
  }
  return lower;
}

static void add_child(Front F, Front child, long eliminated, const int* rows, const int* place) {
  for (long j = eliminated; j < child.n; j++) {
    vec *to = F.column(place[rows[j]]), *from = child.column(j);
    for (long i = j; i < child.n; i++) to[place[rows[i]]] += from[i];
  }
}

// Multifrontal factorisation of one block of lanes. `values` are the lower triangle, by columns.
// Scratch: place [size]; waiting, sibling and fronts [fronts]; panel [2 * PANEL * largest front].
EXPORT int factor(const Factors& f, long block, const int* start, const int* row,
                  const vec* values, int* place, int* waiting, int* sibling, Front* fronts,
                  vec* panel) {
  stored* lower = f.lower + block / WIDTH * f.entries * WIDTH + block % WIDTH;
  vec* inverse = f.inverse_pivot + block / WIDTH * f.size * WIDTH + block % WIDTH;
  FOR(s, f.fronts) waiting[s] = -1;
  FOR(s, f.fronts) {
    long n = f.first_row[s + 1] - f.first_row[s], bytes = n * (n + 1) / 2 * sizeof(vec);
    long first = f.first_column[s], columns = f.first_column[s + 1] - first;
    Front F = fronts[s] = {(vec*)malloc(bytes), n};
    if (!F.data) return 1;
    memset(F.data, 0, bytes);
    FOR(i, n) place[f.rows[f.first_row[s] + i]] = i;
    FOR(j, columns)
      for (long p = start[first + j]; p < start[first + j + 1]; p++)
        F.column(j)[place[row[p]]] = values[p * f.blocks + block];
    for (int c = waiting[s]; c >= 0; c = sibling[c]) {
      long eliminated = f.first_column[c + 1] - f.first_column[c];
      add_child(F, fronts[c], eliminated, f.rows + f.first_row[c], place);
      free(fronts[c].data);
    }
    lower = eliminate(F, columns, panel, panel + PANEL * n, lower, inverse + first * WIDTH);
    if (f.parent[s] < 0) free(F.data);
    else sibling[s] = waiting[f.parent[s]], waiting[f.parent[s]] = s;
  }
  return 0;
}

INLINE vec widen(stored a) { return __builtin_convertvector(a, vec); }
const long AHEAD = 4096 / sizeof(stored);  // far enough to hide the latency of memory

static void sweep(const Factors& f, const stored* L, const vec* inverse, vec* x) {
  const long stride = f.blocks;
  vec own[WIDTH];
  FOR(s, f.fronts) {
    const int *rows = f.rows + f.first_row[s], *end = f.rows + f.first_row[s + 1];
    for (long j = f.first_column[s]; j < f.first_column[s + 1]; j++) {
      UNROLL(w, WIDTH) own[w] = x[j * stride + w];
      for (const int* i = ++rows; i < end; i++, L += WIDTH) {
        vec* other = x + *i * stride;
        UNROLL(w, WIDTH) __builtin_prefetch(L + AHEAD + w), other[w] -= widen(L[w]) * own[w];
      }
      UNROLL(w, WIDTH) x[j * stride + w] = own[w] * inverse[j * WIDTH + w];
    }
  }
  for (long s = f.fronts - 1; s >= 0; s--) {
    const int *rows = f.rows + f.first_row[s], *last = f.rows + f.first_row[s + 1] - 1;
    for (long j = f.first_column[s + 1] - 1; j >= f.first_column[s]; j--) {
      UNROLL(w, WIDTH) own[w] = x[j * stride + w];
      for (const int *i = last, *diagonal = rows + j - f.first_column[s]; i > diagonal; i--) {
        const vec* other = x + *i * stride;
        L -= WIDTH;
        UNROLL(w, WIDTH) __builtin_prefetch(L - AHEAD + w), own[w] -= widen(L[w]) * other[w];
      }
      UNROLL(w, WIDTH) x[j * stride + w] = own[w];
    }
  }
}

EXPORT void solve(const Factors& f, vec* x) {
  for (long b = 0; b < f.blocks; b += WIDTH)
    sweep(f, f.lower + b * f.entries, f.inverse_pivot + b * f.size, x + b);
}
