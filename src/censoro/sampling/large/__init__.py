"""The sampler of a finite grid under very many rows, which passes over them once to a draw."""
