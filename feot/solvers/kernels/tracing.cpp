// Follows points along the velocity flux / mass, from cell to cell, for one step of time.
//
// A point has a coordinate for each facet of its cell, which is 0 on that facet and 1 opposite.
// With constant fluxes and the clock ds = dt / mass, each obeys  x' = a + b x,  which has a closed
// form. So there is no step size, and no point crosses a facet with no flux: a wall.

const int MOST = 8;              // vertices or facets of a cell
const int CROSSINGS = 1 << 12;   // in one step; more are a vortex around a vertex in empty space

struct Mesh {
  long corners, facets, dim, simplex;
  const double* positions;  // [cells][corners][dim]
  const long* vertices;     // [cells][corners]
  const long* on_facet;     // [facets][corners]
  const long* ring;         // [cells * facets]: the next side of the same facet
};

struct Step {
  const double *outflow, *mass, *growth;  // the mass is mass + growth t, for t in [0, 1]
};

struct Point {
  const Mesh& m;
  long cell;
  double x[MOST];

  double weight(long v) const {
    double product = 1;
    FOR(j, m.facets) if (!m.on_facet[j * m.corners + v]) product *= x[j];
    return product;
  }

  void place(double* at) const {
    FOR(d, m.dim) at[d] = 0;
    FOR(v, m.corners) {
      const double w = weight(v);
      FOR(d, m.dim) at[d] += w * m.positions[(cell * m.corners + v) * m.dim + d];
    }
  }

  // Shared vertices keep their weights, so this needs no geometry and works on surfaces.
  void enter(long next) {
    double weights[MOST] = {}, total = 0;
    FOR(v, m.corners) FOR(w, m.corners)
      if (m.vertices[cell * m.corners + v] == m.vertices[next * m.corners + w])
        total += weights[w] = weight(v);
    FOR(j, m.facets) {
      x[j] = 0;
      FOR(w, m.corners) if (!m.on_facet[j * m.corners + w]) x[j] += weights[w] / total;
    }
    cell = next;
  }
};

INLINE double log_ratio(double z) { return z == 0 ? 1 : __builtin_log1p(z) / z; }
INLINE double exp_ratio(double z) { return z == 0 ? 1 : __builtin_expm1(z) / z; }

// Where more than two cells meet, each point picks one by its share of the inflow.
INLINE long downstream(const Mesh& m, const Step& step, long side, double pick) {
  double total = 0;
  long found = side;
  for (long s = m.ring[side]; s != side; s = m.ring[s]) total += __builtin_fmin(step.outflow[s], 0);
  total *= pick;
  for (long s = m.ring[side]; s != side && (found == side || total < 0); s = m.ring[s])
    if (step.outflow[s] < 0) found = s, total -= step.outflow[s];
  return found / m.facets;
}

// Moves until `until` or to a facet, which it returns; otherwise -1.
INLINE long move(Point& p, const Step& step, double& t, double until) {
  const Mesh& m = p.m;
  const double *flux = step.outflow + p.cell * m.facets, growth = step.growth[p.cell];
  const double mass = step.mass[p.cell] + growth * t;
  double s = (until - t) / mass * log_ratio(growth * (until - t) / mass), a[MOST], b[MOST], net = 0;
  long exit = -1;
  FOR(j, m.facets) net += flux[j];
  FOR(j, m.facets) {
    a[j] = m.simplex ? -flux[j] / (m.facets - 1) : -flux[j];
    b[j] = m.simplex ? net / (m.facets - 1) : flux[j] + flux[j ^ 1];
    if (a[j] < 0 && a[j] + b[j] * p.x[j] < 0) {
      const double reach = p.x[j] / -a[j] * log_ratio(b[j] * p.x[j] / a[j]);
      if (reach < s) s = reach, exit = j;
    }
  }
  double totals[MOST] = {};
  FOR(j, m.facets) {
    const double speed = a[j] + b[j] * p.x[j];
    if (speed != 0) p.x[j] += speed * s * exp_ratio(b[j] * s);
    p.x[j] = j == exit ? 0 : __builtin_fmin(__builtin_fmax(p.x[j], 0), 1);
    totals[m.simplex ? 0 : j / 2] += p.x[j];
  }
  FOR(j, m.facets) p.x[j] /= totals[m.simplex ? 0 : j / 2];
  t = exit < 0 ? until : __builtin_fmin(t + mass * s * exp_ratio(growth * s), until);
  return exit;
}

// From time `from` to `until`. Each stretch adds a row (point, time, position) to the trail, as
// far as it has room. Returns the number of rows.
EXPORT int trace(const Mesh& m, const Step& step, double from, double until, long count,
                 long* cells, double* coordinates, double* lengths, long room, double* trail) {
  long rows = 0;
  FOR(i, count) {
    Point p{m, cells[i]};
    double t = from, here[3], there[3];
    FOR(j, m.facets) p.x[j] = coordinates[i * m.facets + j];
    FOR(crossing, CROSSINGS) {
      p.place(here);
      const long exit = move(p, step, t, until);
      p.place(there);
      double length2 = 0;
      FOR(d, m.dim) length2 += (there[d] - here[d]) * (there[d] - here[d]);
      lengths[i] += __builtin_sqrt(length2);
      if (room && (length2 > 0 || exit < 0) && rows++ < room) {
        double* row = trail + (rows - 1) * (2 + m.dim);
        row[0] = i, row[1] = t;
        FOR(d, m.dim) row[2 + d] = there[d];
      }
      if (exit < 0) break;
      const double pick = 1e6 * t + 0.6180339887498949 * i;
      p.enter(downstream(m, step, p.cell * m.facets + exit, pick - __builtin_floor(pick)));
    }
    cells[i] = p.cell;
    FOR(j, m.facets) coordinates[i * m.facets + j] = p.x[j];
  }
  return rows;
}
