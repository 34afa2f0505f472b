"""The commands that work on whole stores: merge, drop, pack and verify."""
