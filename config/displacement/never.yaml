# yaml-language-server: $schema=study.schema.json
# The matched comparison of Lachowska, Mas and Woodbury (2020), on simulated data: see README.md.
title: Job loss in a simulated register, against workers never displaced

prepare:
  - derive:
      log_size: log(employer_size)
      log_wage: log((lag(earnings, 1) + lag(earnings, 2)) / 2)   # the two years before the dip
  - fill: {zero: [earnings, tenure], carry: [employer, industry]}

data:
  path: simulated_register.csv
  unit: worker
  time: year
  cohort: displaced             # 0 means never
  outcomes: [earnings]
  cluster: employer             # the one in the year before the layoff

matching:
  eligible: tenure >= 6
  controls: never
  method: propensity
  covariates: [log_wage, log_size, tenure, age, schooling]
  exact: [industry]
  score_by: [industry]
  replace: false

estimation:
  window: {pre: 5, post: 6}
  baseline: [-3, -2]
  summaries:
    present value: {from: 0, to: 5, sum: true, discount: 0.03}

report:
  labels: {earnings: Simulated earnings}
