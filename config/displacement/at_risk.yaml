# yaml-language-server: $schema=study.schema.json
# The design of Schmieder, von Wachter and Heining (2023), on simulated data: see README.md.
title: Job loss in a simulated register, against workers at risk

prepare:
  - derive:
      log_earnings: log(earnings)
      log_size: log(employer_size)
  - fill: {zero: [earnings, tenure], carry: [employer, industry, female]}

data:
  path: simulated_register.csv
  unit: worker
  time: year
  cohort: displaced             # 0 means never
  outcomes: [earnings]
  cluster: employer             # the one in the year before the layoff

matching:
  eligible: tenure >= 3 & age >= 20 & age <= 55 & employer_size >= 50
  controls: at_risk             # they may be displaced in any later year
  pool_eligible: lag(employer, -1) == employer
  method: propensity
  covariates: [age, schooling, tenure, log_size]
  lags: {log_earnings: [2, 3]}  # before the dip
  exact: [industry, female]
  score_by: [industry, female]
  common_support: true
  replace: false

estimation:
  window: {pre: 5, post: 11}
  baseline: [-3, -2]

report:
  labels: {earnings: Simulated earnings}
