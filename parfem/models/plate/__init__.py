"""Plates and beams in bending. A beam is a plate in one dimension, so they share all but their elements."""
