// The cross-section of a long rubber mount with a round cavity, in mm.
// To remake the mesh: gmsh -2 -format msh41 rubber-mount.geo
size = 6;

Point(1) = {-35, 0, 0, size};
Point(2) = {35, 0, 0, size};
Point(3) = {25, 40, 0, size};
Point(4) = {-25, 40, 0, size};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};

Point(5) = {0, 20, 0, size / 2};
Point(6) = {10, 20, 0, size / 2};
Point(7) = {0, 30, 0, size / 2};
Point(8) = {-10, 20, 0, size / 2};
Point(9) = {0, 10, 0, size / 2};
Circle(5) = {6, 5, 7};
Circle(6) = {7, 5, 8};
Circle(7) = {8, 5, 9};
Circle(8) = {9, 5, 6};

Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

// The case file refers to these names.
Physical Curve("base") = {1};
Physical Curve("top") = {3};
Physical Curve("sides") = {2, 4};
Physical Curve("hole") = {5:8};
Physical Surface("rubber") = {1};
