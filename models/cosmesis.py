"""Months to breast retraction, known only to lie between two clinic visits."""

import censoro as cs

table = cs.datasets.load("cosmesis")
data = cs.SurvivalData(table["left"], table["right"])
posterior = cs.fit(data, seed=0)

print(posterior.survival([12, 24, 36]).round(3))
posterior.plot().figure.savefig("cosmesis.png")
