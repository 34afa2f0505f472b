"""Tables as people and programs save them: their layout, their numbers, and the time of each row."""
