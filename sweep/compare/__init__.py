"""Scoring runs, ranking methods by their scores, and racing them."""
