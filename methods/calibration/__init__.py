"""Filter, emulate, calibrate (Sürer and Plumlee, 2021). All points are scaled to the unit cube."""
