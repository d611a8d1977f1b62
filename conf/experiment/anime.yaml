# @package _global_
# The 0.01-quantile regression of anime scores on the year
defaults:
  - override /distribution: observed
  - override /loss: quantile_regression

title: Quantile regression of MyAnimeList scores (Section 6.2)
aim: How do the GUe set and the Powell and bootstrap ellipses compare for an extreme conditional quantile?
distribution:
  url: https://raw.githubusercontent.com/Diyotrim/PRODIGY_DS_02/201086868fa95d4bb8552de173d2abc132279902/MAL-anime.csv
  sha256: 1cdcff5c408fde1c85a6e195bab376a005f41f2d508e0a93a44207dd1ea72795
  column: [Aired, Score]
  extract: {Aired: "[0-9]{4}"}
  standardise: true
  shuffle: true
loss: {q: 0.01}
calibrator: {grid: [0, 50, 500], draws: 1000}
n: 2926  # the number of rows whose year is before 2000
alpha: 0.05
replications: 8
outline: true
procedures:
  online: null
  powell: {kind: powell}
  powell_wide: {kind: powell, bandwidth: 10}
  bootstrap: {kind: bootstrap}
figures:
  names:
    distribution_below: {1980: Aired before 1980, 2000: Aired before 2000}
    procedure: {offline: offline GUe, powell: Powell, powell_wide: "Powell, wide kernel"}
  bands:
    plot: bands
    sel: {procedure: [powell, powell_wide, bootstrap]}
    x_label: Year (standardised)
    y_label: Score
  outlines:
    plot: outlines
    sel: {procedure: [offline, powell, bootstrap]}
    x_label: Intercept
    y_label: Slope

hydra:
  sweeper:
    params:
      distribution.below: 1980,2000
