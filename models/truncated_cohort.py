"""Deaths at a retirement centre, by age. Each resident is seen only from the age of arrival."""

import censoro as cs

table = cs.datasets.load("channing")
data = cs.SurvivalData.from_events(table["time"] / 12, table["event"], entry=table["entry"] / 12)
regression = cs.regress(data, table, "sex", seed=0)
print(regression.ratios().round(2))

# Nobody is seen before 61, so the data speak only to survival given some later age.
posterior = regression.predict(table[["sex"]].drop_duplicates().set_index("sex", drop=False))
print(posterior.survival([80, 85, 90], given=70).round(3))
