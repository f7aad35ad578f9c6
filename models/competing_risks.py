"""Relapse after a bone marrow transplant, which death in remission prevents."""

import censoro as cs

table = cs.datasets.load("transplant")
data = cs.SurvivalData.from_events(table["time"], table["cause"].notna(), cause=table["cause"])
posterior = cs.fit(data, by=table["group"], seed=0)
print(posterior.incidence([365, 730], "relapse").round(3))
print(posterior.compare("AML high", "AML low").incidence(730, "relapse").round(3))
