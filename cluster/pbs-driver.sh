#!/bin/bash
# A small, long job that runs the study's driver, which submits the worker jobs.
# Edit the study below, then: qsub pbs-driver.sh
#PBS -N gue_sim
#PBS -S /bin/bash
#PBS -j oe
#PBS -l select=1:ncpus=1:mem=4gb
#PBS -l walltime=48:00:00

set -eo pipefail
cd "$PBS_O_WORKDIR"
# Make gue_sim's Python the one on PATH here, for example: source ~/gue_sim/.venv/bin/activate

study=(+experiment=svm replications=1000000 out=runs/svm)
workers=(cluster.jobs=10 cluster.cores=8 cluster.memory=32GB cluster.walltime=04:00:00)

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
exec python -m gue_sim "${study[@]}" cluster=pbs "${workers[@]}"
