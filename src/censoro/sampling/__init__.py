"""Pure JAX moves on the posterior of a curve, and the NumPyro kernel that runs them."""
