"""Moving jobs between the queue, the workers and the store. Start at dispatch.py."""
