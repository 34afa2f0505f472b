"""Stable hashes, and the random streams that derive from them."""

import hashlib
import json

import numpy as np


def digest(value: object) -> str:
    """Sixteen hex digits that depend only on a JSON value's content."""
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def stream(*key: object) -> np.random.Generator:
    """The random stream that belongs to a key."""
    return np.random.Generator(np.random.PCG64(int(digest(key), 16)))


def latin_hypercube(count: int, dimensions: int, rng: np.random.Generator) -> np.ndarray:
    strata = rng.permuted(np.arange(count)[None].repeat(dimensions, axis=0), axis=1).T
    return (strata + rng.random((count, dimensions))) / count
