defaults:
  - _self_
  - distribution: normal
  - loss: squared
  - stopping: fixed
  - selection: none
  - calibrator: bootstrap
  - cluster: local

procedures:  # name: settings. null drops one
  online: {kind: online}
  offline: {kind: offline}

generator: null  # {_target_: module.function} makes the data, in place of distribution and loss
truth: null  # with a generator: a number, one for each estimand, or {_target_: module.function}
design: null  # factors with their values, a list of rows, or a CSV file of them

n: [30]  # sample sizes; under a stopping rule, the cap
alpha: [0.2, 0.1, 0.05, 0.01]
replications: 1000
precision: null  # add replications, up to `replications`, until every coverage has this standard error
seed: 0

test: {point: null, lower: null, upper: null}  # a null hypothesis
paths: {replications: 1000, steps: 200}  # how many replications keep trajectories, at how many steps
dominance: 0  # fresh draws for the unit-dominance diagnostic
outline: false  # keep the outline of two-parameter sets, with the data
data: {path: null}  # the file of an experiment on real data

name: null
title: null
aim: null
figures: {}
report: true

out: null  # a folder or an fsspec URL; by default outputs/<name>
overwrite: false
recompute: null  # stored cells that are out of date, as after an edit of your code: true computes them again, false keeps them
dry_run: false
shard: null  # I/N runs one share of the blocks, with no scheduler
block: null  # replications a task; by default it follows `replications`
engine: numba  # or numpy, the definition that the kernels are tested against

hydra:
  help:
    app_name: gue_sim
    template: |
      gue_sim: Monte Carlo coverage experiments with generalized universal e-values.

        python -m gue_sim +experiment=svm                     run an experiment
        python -m gue_sim loss=absolute n=[10,30] out=DIR     run your own study
        python -m gue_sim -m distribution=normal,student_t    sweep into one store
        python -m gue_sim paper                               run every experiment
        python -m gue_sim list [GROUP]                        describe the options
        python -m gue_sim status OUT                          done, failed and pending by cell
        python -m gue_sim report OUT                          write the tables, figures and report again
        python -m gue_sim export OUT FILE                     a row for each replication, as CSV or Parquet
        python -m gue_sim replay OUT replication=17 [DIM=LABEL ...] [pdb=true]
        python -m gue_sim infer FILE column=NAME              sets for your own data (infer --help)

      Flags: -m, --config-dir DIR, --cfg job, --info, --version.
      Exit status: 0 complete, 1 some replications failed or are missing, 2 bad input, 130 interrupted.

      == Groups (group=option) ==
      $APP_CONFIG_GROUPS
      == Settings (key=value) ==
      $CONFIG
