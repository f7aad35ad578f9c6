"""From HIV infection to AIDS in haemophiliacs, where the infection lies between two blood tests."""

import censoro as cs

table = cs.datasets.load("haemophilia")
columns = table["origin_left"], table["origin_right"], table["end"], table["event"]
onset = cs.CensoredOriginData.from_events(*columns, closed="both", lattice=1)
result = cs.fit(onset, by=table["group"], seed=0)

posterior = result.duration  # in periods of six months
print(posterior.survival([5, 10]).round(3))
print(posterior.compare("light", "heavy").restricted_mean(12).round(2))
print(result.origin.quantile(0.5))
print(table.join(result.row_origins()).tail())
