"""Trying a plan's model on this machine, to learn its outputs, make its target or replay it."""
