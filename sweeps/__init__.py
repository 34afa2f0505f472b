"""Ready sweep files and cluster files, which `sweep init` copies."""
