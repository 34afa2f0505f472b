"""Gaussian-process surrogates.

| Here | In the literature and in hetgpy |
|---|---|
| `length_scales` | theta |
| `variance` | nu, the process variance, which is profiled out |
| `nugget` | g, the noise as a share of `variance` |
| `seed_correlation` | rho |
| `latents` | Delta, the log noise at each unique point before smoothing |
| `latent_stretch` | k_theta_g, the latent GP's lengths as a multiple of `length_scales` |
| `latent_nugget` | the latent GP's g |
"""
