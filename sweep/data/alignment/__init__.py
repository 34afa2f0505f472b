"""Lining the observed series up with a model's outputs and steps, which gives the target."""
