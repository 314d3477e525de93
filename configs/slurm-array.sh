#!/bin/bash
# A run as a job array: sbatch configs/slurm-array.sh configs/full-disk.toml
# Submit it again after a time limit or a failure, until `beamcube status` exits 0.
#SBATCH --job-name=beamcube
#SBATCH --array=1-16
#SBATCH --cpus-per-task=2
#SBATCH --mem=6G
#SBATCH --time=02:00:00

# beamcube finds the job's cores and memory by itself. With exec, it gets SLURM's signals.
exec beamcube run "$@" --part "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_MAX"
