"""Death in the Stanford heart programme, before and after a transplant."""

import censoro as cs

table = cs.datasets.load("heart")
data = cs.SurvivalData.from_events(
    table["time"], table["event"], entry=table["entry"], subject=table["subject"]
)
regression = cs.regress(data, table, "age + transplant", seed=0)
print(regression.ratios().round(2))

# A patient of 48 who has a transplant on day 50.
posterior = regression.predict({"age": 0}, history={"start": [0, 50], "transplant": [0, 1]})
print(posterior.survival([50, 365, 730]).round(3))
