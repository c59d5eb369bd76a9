// L D L^T of many symmetric (quasi-)definite matrices with one sparsity pattern, one per lane.
// Constants: LANES; WIDTH, the vecs that one sweep serves; REAL, the type that stores L;
// PANEL, the columns that are applied to a front at once.

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

typedef Vector<REAL, LANES> stored;
const long STRIP = 8, BAND = 96;

INLINE long least(long a, long b) { return a < b ? a : b; }

// A front is a run of columns of L with the same rows below them.
struct Factors {
  long size, fronts, entries, blocks;  // a row of a right-hand side has `blocks` vecs
  long kept;                           // if not 0, one more front is assembled but not eliminated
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
  void* memory;
  vec* column(long j) const { return data + j * (2 * n - j - 1) / 2; }
  Front block(long b) const { return {data + b * n * (n + 1) / 2, n}; }
};

// The columns in hand, of L and of L D, by rows.
struct Panel {
  vec *L, *LD;
  long stride;
};

template <int R, int C>
INLINE void subtract_block(Front F, long i, long j, Panel P, long depth) {
  const vec *L = P.L + i * P.stride, *LD = P.LD + j * P.stride;
  vec block[C][R];
  UNROLL(c, C) UNROLL(r, R) {
    block[c][r] = F.column(j + c)[i + r];
    fetch(F.column(j + c) + i + r + 8);
  }
  FOR(p, depth) {
    vec left[R], right;
    UNROLL(r, R) left[r] = L[r * P.stride + p], keep_in_register(left[r]);
    UNROLL(c, C) {
      right = LD[c * P.stride + p], keep_in_register(right);
      UNROLL(r, R) block[c][r] -= left[r] * right;
    }
  }
  UNROLL(c, C) UNROLL(r, R) F.column(j + c)[i + r] = block[c][r];
}

// Applies the panel's first `depth` columns to some of the front's, by bands that stay in cache.
static void update(Front F, long first, long end, Panel P, long depth) {
  for (long top = first; top < F.n; top += BAND) {
    const long bottom = least(top + BAND, F.n), last = least(end, bottom);
    long j = first;
    for (; j + 4 <= last; j += 4) {
      long i = j < top ? top : j + 4;
      if (j >= top) FOR(c, 4) FOR(r, 4 - c) subtract_block<1, 1>(F, j + c + r, j + c, P, depth);
      for (; i + 4 <= bottom; i += 4) subtract_block<4, 4>(F, i, j, P, depth);
      for (; i < bottom; i++) subtract_block<1, 4>(F, i, j, P, depth);
    }
    for (; j < last; j++)
      for (long i = j < top ? top : j; i < bottom; i++) subtract_block<1, 1>(F, i, j, P, depth);
  }
}

// Columns that only lack each other's updates. They go to the panel, and to the end of the factor.
INLINE void eliminate_strip(Front F, long first, long width, Panel P, stored*& lower,
                            vec* inverse) {
  FOR(p, width) {
    const long j = first + p;
    vec pivot;
    for (long i = j; i < F.n; i++) {
      vec entry = F.column(j)[i];
      FOR(q, p) entry -= P.L[i * P.stride + q] * P.LD[j * P.stride + q];
      if (i == j) {
        inverse[j * WIDTH] = pivot = inverse_or_zero(entry);  // zero in unused lanes
        continue;
      }
      P.LD[i * P.stride + p] = entry, P.L[i * P.stride + p] = entry * pivot;
      *lower = convert(entry * pivot, stored), lower += WIDTH;
      fetch(lower + 128 * WIDTH);
    }
  }
}

// Eliminates the first columns of a front. A wide panel spares passes over a large front.
static void eliminate(Front F, long columns, vec* scratch, stored* lower, vec* inverse) {
  for (long first = 0; first < columns; first += PANEL) {
    const long width = least(columns - first, PANEL), stride = width | 1;  // spreads over the cache
    const Panel P = {scratch, scratch + F.n * stride, stride};
    for (long done = 0; done < width; done += STRIP) {
      const long j = first + done, count = least(width - done, STRIP);
      if (done) update(F, j, j + count, P, done);
      eliminate_strip(F, j, count, {P.L + done, P.LD + done, stride}, lower, inverse);
    }
    update(F, first + width, F.n, P, width);
  }
}

// Without large pages, faults on a large front cost as much as its arithmetic.
static Front new_front(long n, long count) {
  const long bytes = count * n * (n + 1) / 2 * sizeof(vec), page = 1 << 21;
  char* memory = (char*)malloc(bytes + 64);
#ifdef MADV_HUGEPAGE
  if (memory && bytes > 2 * page)
    madvise((void*)((long)memory + page & -page), bytes - page & -page, MADV_HUGEPAGE);
#endif
  return {(vec*)((long)memory + 63 & -64), n, memory};
}

static void add_child(Front F, Front child, long eliminated, const int* rows, const int* place) {
  for (long j = eliminated; j < child.n; j++) {
    vec *to = F.column(place[rows[j]]), *from = child.column(j);
    for (long i = j; i < child.n; i++) to[place[rows[i]]] += from[i];
  }
}

// The matrix is a sum: of a sparse lower triangle, by columns, and of dense ones.
struct Matrix {
  const int *start, *row;
  const int *first_clique, *clique;  // the cliques whose first row lies in each front
  const int *clique_start, *clique_row;
  const long* clique_offset;
  const vec* values;                 // [entries][blocks]: the sparse ones, then each clique's
};

static void add_entries(const Factors& f, const Matrix& A, long s, long block, Front F,
                        const int* place) {
  const long first = f.first_column[s];
  FOR(j, f.first_column[s + 1] - first)
    for (long p = A.start[first + j]; p < A.start[first + j + 1]; p++) {
      fetch(A.values + (p + 64) * f.blocks + block);
      F.column(j)[place[A.row[p]]] = A.values[p * f.blocks + block];
    }
  for (long k = A.first_clique[s]; k < A.first_clique[s + 1]; k++) {
    const int c = A.clique[k], *end = A.clique_row + A.clique_start[c + 1];
    const vec* value = A.values + A.clique_offset[c] * f.blocks + block;
    for (const int* j = A.clique_row + A.clique_start[c]; j < end; j++)
      for (const int* i = j; i < end; i++, value += f.blocks)
        F.column(place[*j])[place[*i]] += *value;
  }
}

// Multifrontal factorisation of `count` blocks of lanes. The kept front goes to `schur`.
// Scratch: place [size]; waiting, sibling, fronts [fronts]; panel [2][largest front][PANEL + 1].
EXPORT int factor(const Factors& f, const Matrix& A, long first_block, long count, vec* schur,
                  int* place, int* waiting, int* sibling, Front* fronts, vec* panel) {
  stored* lower = f.lower + first_block / WIDTH * f.entries * WIDTH + first_block % WIDTH;
  vec* inverse = f.inverse_pivot + first_block / WIDTH * f.size * WIDTH + first_block % WIDTH;
  const long all = f.fronts + (f.kept > 0);
  FOR(s, all) waiting[s] = -1;
  FOR(s, all) {
    long n = f.first_row[s + 1] - f.first_row[s], size = n * (n + 1) / 2;
    long first = f.first_column[s], columns = f.first_column[s + 1] - first;
    fronts[s] = new_front(n, count);
    if (!fronts[s].memory) return 1;
    FOR(i, n) place[f.rows[f.first_row[s] + i]] = i;
    FOR(b, count) {
      const Front F = fronts[s].block(b);
      memset(F.data, 0, size * sizeof(vec));
      add_entries(f, A, s, first_block + b, F, place);
      for (int c = waiting[s]; c >= 0; c = sibling[c]) {
        long eliminated = f.first_column[c + 1] - f.first_column[c];
        add_child(F, fronts[c].block(b), eliminated, f.rows + f.first_row[c], place);
        if (b == count - 1) free(fronts[c].memory);
      }
      if (s == f.fronts) FOR(i, size) schur[i * f.blocks + first_block + b] = F.data[i];
      else eliminate(F, columns, panel, lower + b, inverse + first * WIDTH + b);
    }
    lower += (columns * n - columns * (columns + 1) / 2) * WIDTH;
    if (f.parent[s] < 0) free(fronts[s].memory);
    else sibling[s] = waiting[f.parent[s]], waiting[f.parent[s]] = s;
  }
  return 0;
}

// The two triangular solves for WIDTH * LANES modes, on numbers of type T.
template <class T>
struct Sweep {
  static const int N = sizeof(T) == 4 && WIDTH % 2 == 0 ? 2 * LANES : LANES, W = WIDTH * LANES / N;
  typedef Vector<T, N> V;
  typedef Vector<REAL, N> Entry;
  static const long AHEAD = 16384 / sizeof(Entry);  // far enough to hide the latency of memory

  INLINE V read(Entry a) {
    if constexpr (sizeof(T) > sizeof(REAL)) return widen(a);
    else return a;
  }

  INLINE void forward(const Factors& f, long block, T* numbers) {
    const Entry* L = (const Entry*)(f.lower + block * f.entries);
    const Vector<double, N>* inverse = (const Vector<double, N>*)(f.inverse_pivot + block * f.size);
    const long stride = f.blocks * LANES / N;
    V own[W], *x = (V*)(numbers + block * LANES);
    FOR(s, f.fronts) {
      const int *rows = f.rows + f.first_row[s], *end = f.rows + f.first_row[s + 1];
      for (long j = f.first_column[s]; j < f.first_column[s + 1]; j++) {
        UNROLL(w, W) own[w] = x[j * stride + w], fetch(x + (j + 64) * stride + w);
        UNROLL(w, WIDTH) fetch((const vec*)inverse + (j + 64) * WIDTH + w);
        for (const int* i = ++rows; i < end; i++, L += W) {
          V* other = x + *i * stride;
          UNROLL(w, W) fetch(L + AHEAD + w), other[w] -= read(L[w]) * own[w];
        }
        UNROLL(w, W) x[j * stride + w] = own[w] * convert(inverse[j * W + w], V);
      }
    }
  }

  INLINE void backward(const Factors& f, long block, T* numbers) {
    const Entry* L = (const Entry*)(f.lower + (block + WIDTH) * f.entries);
    const long stride = f.blocks * LANES / N;
    V own[W], *x = (V*)(numbers + block * LANES);
    for (long s = f.fronts - 1; s >= 0; s--) {
      const int *rows = f.rows + f.first_row[s], *last = f.rows + f.first_row[s + 1] - 1;
      for (long j = f.first_column[s + 1] - 1; j >= f.first_column[s]; j--) {
        UNROLL(w, W) own[w] = x[j * stride + w], fetch(x + (j - 64) * stride + w);
        for (const int *i = last, *diagonal = rows + j - f.first_column[s]; i > diagonal; i--) {
          const V* other = x + *i * stride;
          L -= W;
          UNROLL(w, W) fetch(L - AHEAD + w), own[w] -= read(L[w]) * other[w];
        }
        UNROLL(w, W) x[j * stride + w] = own[w];
      }
    }
  }

  static void run(const Factors& f, bool down, bool up, T* x) {
    const NoSubnormals guard(sizeof(T) == 4);
    for (long block = 0; block < f.blocks; block += WIDTH) {
      if (down) forward(f, block, x);
      if (up) backward(f, block, x);
    }
  }
};

EXPORT void sweep(const Factors& f, long down, long up, long single, void* x) {
  if (single) Sweep<REAL>::run(f, down, up, (REAL*)x);
  else Sweep<double>::run(f, down, up, (double*)x);
}
