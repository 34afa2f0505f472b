"""Joining a sweep file's plans to a store. Start at reconcile.py."""
