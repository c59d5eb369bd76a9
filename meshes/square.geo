// The unit square, in unstructured triangles. Set another size with: gmsh -setnumber h 0.01
SetFactory("OpenCASCADE");
DefineConstant[h = 1/32];

Rectangle(1) = {0, 0, 0, 1, 1};
Physical Surface("square") = {1};

Mesh.MeshSizeMin = h;
Mesh.MeshSizeMax = h;
