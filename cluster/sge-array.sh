#!/bin/bash
# A job array in which each job computes one shard of the study, with no Dask scheduler.
# Edit the study below, then: qsub sge-array.sh
#$ -N gue_sim
#$ -t 1-50
#$ -S /bin/bash
#$ -cwd
#$ -j y
#$ -l h_vmem=4G
#$ -l h_rt=04:00:00

set -eo pipefail
# Make gue_sim's Python the one on PATH here, for example: source ~/gue_sim/.venv/bin/activate

study=(+experiment=svm replications=1000000 out=runs/svm)
shards=50 # the end of the array's range above; keep it when you resubmit only some indices

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
exec python -m gue_sim "${study[@]}" "shard=$SGE_TASK_ID/$shards"
