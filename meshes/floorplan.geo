// One floor of 12 by 8 metres: five rooms along a corridor, with an exit at each of its ends.
// Walls are gaps in the mesh. Each door is a group, so it can be shut by naming it as an obstacle.
SetFactory("OpenCASCADE");
DefineConstant[h = 0.44];

//              x,   y,   z, width, depth
Rectangle(1) = {0,   4.9, 0, 6.9, 3.1};
Rectangle(2) = {7.1, 4.9, 0, 4.9, 3.1};
Rectangle(3) = {0,   0,   0, 3.9, 3.1};
Rectangle(4) = {4.1, 0,   0, 3.8, 3.1};
Rectangle(5) = {8.1, 0,   0, 3.9, 3.1};
Rectangle(6) = {0.8, 3.3, 0, 10.4, 1.4};
Rectangle(7) = {0,   3.3, 0, 0.8, 1.4};
Rectangle(8) = {11.2, 3.3, 0, 0.8, 1.4};

Rectangle(11) = {4.6, 4.7, 0, 1.2, 0.2};
Rectangle(12) = {9.4, 4.7, 0, 0.9, 0.2};
Rectangle(13) = {2.4, 3.1, 0, 0.9, 0.2};
Rectangle(14) = {6.4, 3.1, 0, 0.9, 0.2};
Rectangle(15) = {8.7, 3.1, 0, 0.9, 0.2};
Rectangle(16) = {6.9, 6.6, 0, 0.2, 0.9};

BooleanFragments{Surface{:}; Delete;}{}

Physical Surface("hall", 1) = {1};
Physical Surface("library", 2) = {2};
Physical Surface("office", 3) = {3};
Physical Surface("kitchen", 4) = {4};
Physical Surface("lab", 5) = {5};
Physical Surface("corridor", 6) = {6};
Physical Surface("west_exit", 7) = {7};
Physical Surface("east_exit", 8) = {8};
Physical Surface("hall_door", 11) = {11};
Physical Surface("library_door", 12) = {12};
Physical Surface("office_door", 13) = {13};
Physical Surface("kitchen_door", 14) = {14};
Physical Surface("lab_door", 15) = {15};
Physical Surface("side_door", 16) = {16};

Mesh.MeshSizeMin = h;
Mesh.MeshSizeMax = h;
