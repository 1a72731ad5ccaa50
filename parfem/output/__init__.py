"""XDMF and HDF5, JSON and plots."""
