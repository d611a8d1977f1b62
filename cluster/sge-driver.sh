#!/bin/bash
# A small, long job that runs the study's driver, which submits the worker jobs.
# Edit the study below, then: qsub sge-driver.sh
#$ -N gue_sim
#$ -S /bin/bash
#$ -cwd
#$ -j y
#$ -l h_vmem=8G
#$ -l h_rt=48:00:00

set -eo pipefail
# Make gue_sim's Python the one on PATH here, for example: source ~/gue_sim/.venv/bin/activate

study=(+experiment=svm replications=1000000 out=runs/svm)
workers=(cluster.jobs=10 cluster.cores=8 cluster.memory=32GB cluster.walltime=04:00:00)

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
exec python -m gue_sim "${study[@]}" cluster=sge "${workers[@]}"
