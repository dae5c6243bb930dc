"""Estimation across slots."""
