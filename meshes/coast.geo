// An invented sea in [0, 1.5] x [0, 1]. The mainland is to the north. A peninsula reaches down
// to (0.78, 0.36), between a western bay and an eastern gulf, and three islands lie offshore.
DefineConstant[h = 0.032];

// A spline through the points (x[], y[]), closed or not, as the curve number `shore`.
Macro Shore
  first = newp;
  For k In {0 : #x[] - 1}
    Point(first + k) = {x[k], y[k], 0};
  EndFor
  through[] = {first : first + #x[] - 1};
  If (closed)
    through[] += first;
  EndIf
  Spline(shore) = through[];
Return

Point(1) = {0, 0, 0};
Point(2) = {1.5, 0, 0};

shore = 1; closed = 0;
x[] = {1.50, 1.42, 1.33, 1.22, 1.10, 0.99, 0.92, 0.87, 0.89, 0.86, 0.78, 0.71, 0.70, 0.66, 0.63,
       0.55, 0.44, 0.33, 0.22, 0.12, 0.00};
y[] = {0.80, 0.84, 0.95, 0.99, 0.95, 0.93, 0.83, 0.68, 0.54, 0.42, 0.36, 0.42, 0.55, 0.67, 0.80,
       0.90, 0.92, 0.98, 0.95, 0.86, 0.84};
Call Shore;
Line(2) = {first + #x[] - 1, 1};
Line(3) = {1, 2};
Line(4) = {2, first};

shore = 5; closed = 1;
x[] = {0.22, 0.28, 0.37, 0.42, 0.37, 0.31, 0.24};
y[] = {0.30, 0.24, 0.22, 0.27, 0.33, 0.35, 0.37};
Call Shore;

shore = 6;
x[] = {1.11, 1.16, 1.23, 1.26, 1.22, 1.16};
y[] = {0.34, 0.29, 0.32, 0.41, 0.46, 0.41};
Call Shore;

shore = 7;
x[] = {0.85, 0.90, 0.96, 0.94, 0.88};
y[] = {0.13, 0.09, 0.12, 0.17, 0.17};
Call Shore;

Curve Loop(1) = {1 : 4};
For k In {2 : 4}
  Curve Loop(k) = {k + 3};
EndFor
Plane Surface(1) = {1 : 4};
Physical Surface("sea") = {1};

Mesh.MeshSizeMin = h;
Mesh.MeshSizeMax = h;
