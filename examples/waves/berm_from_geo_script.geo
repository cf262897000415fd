// A round berm on the ground y = 0. The layer covers the left, the right and the top.
SetFactory("OpenCASCADE");
Rectangle(1) = {-5.5, 0, 0, 11, 5};
Rectangle(2) = {-4, 0, 0, 8, 5};
Rectangle(3) = {-5.5, 0, 0, 11, 3.5};
Disk(4) = {0, 0, 0, 1.2, 1.1};
parts() = BooleanDifference{ Surface{1:3}; Delete; }{ Surface{4}; Delete; };
BooleanFragments{ Surface{parts()}; Delete; }{}

e = 0.01;
air() = Surface In BoundingBox{-4 - e, -e, -e, 4 + e, 3.5 + e, e};
layer() = Surface{:};
layer() -= air();
Physical Surface("air") = air();
Physical Surface("pml") = layer();
Physical Curve("ground") = Curve In BoundingBox{-5.5 - e, -e, -e, 5.5 + e, e, e};
Physical Curve("berm") = Curve In BoundingBox{-1.5, -e, -e, 1.5, 1.5, e};

Mesh.MeshSizeMax = 0.45;
Mesh.ElementOrder = 6;
