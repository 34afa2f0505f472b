from .contracts import Batch, Method, Model, Options, Problem, Range, Results

__all__ = ["Batch", "Method", "Model", "Options", "Problem", "Range", "Results"]
