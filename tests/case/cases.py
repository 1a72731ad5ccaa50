TEXT = """title = "Träger, 20 °C"

[parameters]
load = 100  # it's "total"

[mesh]
file = "meshes/top.msh"
refine = 2

[[mesh.curve]]
on = "hole"
center = [0, 0]
radius = 1.0

[model]
type = "elasticity"
element = "taylor-hood"
plane = "strain"

[[material]]
young = 2.0e5
poisson = 0.3

[[boundary]]
on = "left"
displacement = [0, -1]

[[boundary]]
on = "right"
traction = [0, "load / 16"]
"""
