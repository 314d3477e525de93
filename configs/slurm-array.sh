#!/bin/bash
# A run as a job array: sbatch configs/slurm-array.sh configs/full-disk.toml
# After a time limit or a failure, submit it again, until `beamcube status` exits 0.
# To repeat only some tasks: sbatch --array=3,7 configs/slurm-array.sh configs/full-disk.toml
#SBATCH --job-name=beamcube
#SBATCH --array=1-16
#SBATCH --cpus-per-task=2
#SBATCH --mem=6G
#SBATCH --time=02:00:00

# Change this together with --array above. It is not taken from SLURM, so that a task that is
# submitted again on its own gets the same days.
parts=16

# beamcube finds the job's cores and memory by itself. With exec, it gets SLURM's signals.
exec beamcube run "$@" --part "$SLURM_ARRAY_TASK_ID/$parts"
