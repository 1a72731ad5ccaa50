"""Cells, topology, groups, shapes, readers, partitioning and refinement."""
