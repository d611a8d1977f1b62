#!/bin/bash
# A job array in which each job computes one shard of the study, with no Dask scheduler.
# Edit the study below, then: qsub pbs-array.sh
#PBS -N gue_sim
#PBS -J 1-50
#PBS -r y
#PBS -S /bin/bash
#PBS -j oe
#PBS -l select=1:ncpus=1:mem=4gb
#PBS -l walltime=04:00:00

set -eo pipefail
cd "$PBS_O_WORKDIR"
# Make gue_sim's Python the one on PATH here, for example: source ~/gue_sim/.venv/bin/activate

study=(+experiment=svm replications=1000000 out=runs/svm)
shards=50 # the end of the array's range above; keep it when you resubmit only some indices

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
exec python -m gue_sim "${study[@]}" "shard=$PBS_ARRAY_INDEX/$shards"
