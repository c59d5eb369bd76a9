// The unit square less two walls, one from the left and one from the right.
SetFactory("OpenCASCADE");
DefineConstant[h = 1/32];

Rectangle(1) = {0, 0, 0, 1, 1};
Rectangle(2) = {0, 0.3, 0, 0.65, 0.08};
Rectangle(3) = {0.35, 0.62, 0, 0.65, 0.08};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};
Physical Surface("slalom") = {4};

Mesh.MeshSizeMin = h;
Mesh.MeshSizeMax = h;
