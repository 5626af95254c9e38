# yaml-language-server: $schema=study.schema.json
# Did raising the minimum wage change teen employment? 500 US counties, 2003 to 2007.
# Data: Callaway and Sant'Anna (2021), `mpdta` in their R package did. Terms are in SOURCES.md.
title: Minimum wage and teen employment
output: results/minimum-wage

data:
  path: counties.csv            # one row for each county and year
  unit: county
  time: year
  cohort: first_treated         # the year of the state's first rise; 0 means never
  outcomes: [log_employment]
  cluster: state                # states set minimum wages, so their counties are not independent

matching:
  covariates: [log_population]  # compare each county with never-treated counties of its size
  method: mahalanobis
  neighbors: 1

estimation:
  baseline: mean                # changes are measured from the mean of the years before the rise
  bias_correction: true         # adjust for the difference in size that matching leaves

report:
  percentages: {log_employment: log}  # a natural log, so the effect is also put in per cent
  labels:
    log_employment: Log teen employment
    log_population: Log population
