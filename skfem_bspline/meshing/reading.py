read_mesh=0
