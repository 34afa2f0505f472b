"""Two noisy objectives: Euclidean expected quantile improvement (Semochkina, Forrester and Woods, 2024)."""
