# The first draft of the tutorial's study. It has a fault, which `postmatch check` shows.
title: Minimum wage and teen employment

prepare:
  - reshape: {unit: county, time: year, stubs: [emp]}
  - join: {path: minimum_wage_laws.csv, by: [state]}
  - derive:
      log_emp: log(emp)
      log_pop: log(population)

data:
  path: teen_employment.csv
  unit: county
  time: year
  cohort: first_rise
  outcomes: [log_emp]
  cluster: state

matching:
  covariates: [log_pop]
