#!/bin/bash
# A small, long job that runs the study's driver, which submits the worker jobs.
# Edit the study below, then: sbatch slurm-driver.sh
#SBATCH -J gue_sim
#SBATCH -n 1
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH -t 48:00:00

set -eo pipefail
# Make gue_sim's Python the one on PATH here, for example: source ~/gue_sim/.venv/bin/activate

study=(+experiment=svm replications=1000000 out=runs/svm)
workers=(cluster.jobs=10 cluster.cores=8 cluster.memory=32GB cluster.walltime=04:00:00)

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
exec python -m gue_sim "${study[@]}" cluster=slurm "${workers[@]}"
