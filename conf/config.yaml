defaults:
  - _self_
  - distribution: normal
  - loss: squared
  - stopping: fixed
  - selection: none
  - calibrator: bootstrap
  - cluster: local

procedures:  # each procedure's name and settings; null in place of the settings removes the procedure
  online: {kind: online}
  offline: {kind: offline}

generator: null  # your function that simulates the data, as {_target_: module.function}; it replaces distribution
truth: null  # a generator's true value: a number, a number for each estimand, or {_target_: module.function}
design: null  # the conditions: factors with the values to cross, a list of rows, or a file of rows
per_condition: null  # names of values to compute once for each condition, each with its {_target_: module.function}
per_replication: null  # names of values to compute once from each data set, each with its {_target_: module.function}

n: [30]  # the sample sizes; under a stopping rule, the largest sizes allowed
alpha: [0.2, 0.1, 0.05, 0.01]
replications: 1000
precision: null  # add replications, up to `replications`, until every coverage has this standard error
keep: null  # the only variables to store, such as [covered], to save disk space; null stores them all
seed: 0

test: {point: null, lower: null, upper: null}  # a null hypothesis to test: a point, or an interval
paths: {replications: 1000, steps: 200}  # how many replications keep their trajectories, and at how many sample sizes
dominance: 0  # how many extra observations to draw to check the unit-dominance condition; 0 skips the check
outline: false  # true stores the boundary of each two-parameter set, and the data, for plotting
data: {path: null}  # the data file, for an experiment on real data

name: null
title: null
aim: null
figures: {}
measures: {}  # your own measures for the tables and the report, as {NAME: {_target_: module.function}}
report: true

out: null  # where to write the results: a folder or an fsspec URL; by default outputs/<name>
overwrite: false
recompute: null  # true computes outdated stored results again, as after an edit of your code; false keeps them
timeout: null  # the seconds after which a call of your own code is ended, and fails its replication
dry_run: false
shard: null  # I/N computes part I of the study's N parts, with no scheduler, as in a job array
block: null  # the number of replications in each task; null chooses it from `replications`
engine: numba  # numba runs compiled code; numpy runs the slower reference implementation

hydra:
  help:
    app_name: gue_sim
    template: |
      gue_sim: Monte Carlo coverage experiments with generalized universal e-values.

        python -m gue_sim +experiment=svm                     run an experiment
        python -m gue_sim loss=absolute n=[10,30] out=DIR     run your own study
        python -m gue_sim -m distribution=normal,student_t    sweep into one store
        python -m gue_sim solve measure=power target=0.8 search.n=[10,500] [budget=10000] ...
        python -m gue_sim worst measure=coverage search.distribution.sigma=[0.1,2] [budget=20000] ...
        python -m gue_sim paper                               run every experiment but the two searches
        python -m gue_sim list [GROUP]                        describe the options
        python -m gue_sim status OUT                          done, failed and pending by cell
        python -m gue_sim report OUT                          write the tables, figures and report again
        python -m gue_sim export OUT FILE                     a row for each replication, as CSV or Parquet
        python -m gue_sim replay OUT replication=17 [DIM=LABEL ...] [pdb=true]
        python -m gue_sim drop OUT procedure=NAME             remove labels of any dimension, with their results
        python -m gue_sim infer FILE column=NAME              sets for your own data (infer --help)

      Flags: -m, --config-dir DIR, --cfg job, --info, --version.
      Exit status: 0 complete, 1 some replications failed or are missing, 2 bad input, 130 interrupted.

      == Groups (group=option) ==
      $APP_CONFIG_GROUPS
      == Settings (key=value) ==
      $CONFIG
