"""The series that the keys of [target] pick from a table, each with its own times."""
