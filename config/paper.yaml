# yaml-language-server: $schema=study.schema.json
# Why is the usual standard error wrong, and how precise could an estimate be? One simulated draw of
# design 3 in Liu and Vazquez-Bare (2026): 1,000 independent units, whose effect goes against their
# trend. The true effect is 5.72. The split of the variance and the efficiency bound need such units.
title: A simulated study with independent units
output: results/paper

data:
  path: paper.csv.gz
  unit: unit
  time: period
  cohort: start                 # 0 means never
  outcomes: [y]

matching:
  covariates: [x]

estimation:
  bias_correction: false        # as in the paper
