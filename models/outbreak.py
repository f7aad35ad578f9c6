"""The incubation of AIDS after a transfusion, among cases who had fallen ill when the study closed.

Late infections are seen only if their incubation was short, so the fit learns when infections
happened together with how long they took.
"""

import censoro as cs

table = cs.datasets.load("transfusion")
# Calendar time is in years, and the earliest infection is in its first quarter.
closing = table["cutoff"].max() + 0.25
infection = closing - table["cutoff"]
onset = infection + table["time"]
data = cs.CensoredOriginData(infection, infection, onset, onset, lattice=0.25, cutoff=closing)
result = cs.fit(data, seed=0)

posterior, years = result.duration, [1, 2, 3, 4]
naive = [(table.query("time <= 6")["time"] > year).mean() for year in years]
print(posterior.survival(years, before=6).assign(naive=naive).round(3))
print(posterior.quantile(0.5, before=6).round(2))
print(result.origin.survival([2, 3, 4, 5], before=6).round(3))  # the share infected later
