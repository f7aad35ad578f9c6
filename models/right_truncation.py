"""The incubation of AIDS after a transfusion. A case is seen only if it came in time."""

import censoro as cs

table = cs.datasets.load("transfusion")
data = cs.SurvivalData(table["time"], table["time"], cutoff=table["cutoff"])
posterior = cs.fit(data, seed=0)

# Nothing tells how many cases are still to come, so the curve is that of those within 7 years.
print(posterior.survival([2, 4, 6], before=7).round(3))
print(posterior.quantile(0.5, before=7).round(2))
print("The median of the times as they were seen:", table["time"].median())
