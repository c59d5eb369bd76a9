// A point on the graph of c', for a radial cost c, at some parameter t >= 0. Each cost defines
//     Curve curve(const double* parameters, vec t)
//     vec parameter_bound(const double* parameters, vec slope)   // a t where c' >= slope, or the end
struct Curve {
  vec speed, slope, conjugate;  // v, q = c'(v), and c*(q) = v q - c(v)
  vec d_speed, d_slope;         // derivatives in t
};
