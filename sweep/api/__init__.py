"""The public functions. Each reads a store, has the driver work out what it lacks, and hands over the result."""
