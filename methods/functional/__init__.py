"""aFun: a search for distinct good trajectories that learns from whole curves. See docs/afun.md."""
