"""Separating sources of uncertainty (Hickmann, Hyman and Del Valle). All points are scaled to the unit cube."""
