#!/bin/bash
# A sweep as a plain job array, for those who prefer their own script. From the repository:
#
#   .venv/bin/safeskip run ex1 --policy eco     # once: computes the sets, and trains if need be
#   sbatch runners/sweep.sbatch ex1 --cases 5000 --out results/large
#   .venv/bin/safeskip merge results/large
#
# An array that counts from 0 or 1 without a gap, such as --array=1-50, has a shard for each task.
# If merge names missing shards, submit those alone, and say how many there are in all:
#
#   SHARDS=50 sbatch --array=3,7 runners/sweep.sbatch …
#
# With another scheduler, replace SLURM_ARRAY_TASK_ID by its task number, counted from 1.
#SBATCH --job-name=safeskip
#SBATCH --array=1-10
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=60
set -euo pipefail

shard=$SLURM_ARRAY_TASK_ID
if [ -z "${SHARDS:-}" ]; then
    first=$SLURM_ARRAY_TASK_MIN count=$SLURM_ARRAY_TASK_COUNT
    if ((first <= 1 && SLURM_ARRAY_TASK_MAX - first + 1 == count)); then
        shard=$((shard - first + 1)) SHARDS=$count
    elif ((SLURM_ARRAY_TASK_MAX <= 10)); then
        SHARDS=10 # These are some shards of the default array.
    else
        echo "This array is a part of a larger one. Set SHARDS to the number of all shards." >&2
        exit 2
    fi
fi
exec "${SAFESKIP:-.venv/bin/safeskip}" sweep "$@" --jobs 1 --shard "$shard/$SHARDS"
