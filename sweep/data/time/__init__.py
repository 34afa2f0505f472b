"""Dates, labels of periods, and arithmetic on the calendar."""
