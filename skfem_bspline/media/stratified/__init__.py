"""The fields of a stack of layers: transfer matrices, and integrals over their plane waves."""
