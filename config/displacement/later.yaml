# yaml-language-server: $schema=study.schema.json
# The design of Bessen, Goos, Salomons and van den Berge, on simulated data: see README.md.
# They read everything in the year before the event. Earnings here dip in that year, hence `anticipation`.
title: Job loss in a simulated register, against workers displaced later

prepare:
  - fill: {zero: [earnings, tenure], carry: [employer, industry]}

data:
  path: simulated_register.csv
  unit: worker
  time: year
  cohort: displaced             # 0 means never
  outcomes: [earnings]
  cluster: employer

matching:
  eligible: tenure >= 3
  controls: later
  delay: {min: 5}
  method: cem
  lags: {earnings: 3}
  bins:
    earnings: {quantiles: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99, 0.999]}
  exact: [industry]

estimation:
  anticipation: 1
  window: {pre: 3}
  baseline: last
  scaled: [earnings]            # the effect is a share of each worker's own earnings

report:
  labels: {earnings: Simulated earnings}
