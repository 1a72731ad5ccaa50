"""Turns a case file into typed, checked values."""
