#!/bin/bash
# A sweep as a plain job array, for those who prefer their own script. From the repository:
#
#   .venv/bin/safeskip run ex1 --policy eco     # once: computes the sets, and trains if need be
#   sbatch runners/sweep.sbatch ex1 --cases 5000 --out results/large
#   .venv/bin/safeskip merge results/large
#
# If merge names missing shards, submit those alone: sbatch --array=3,7 runners/sweep.sbatch …
# With another scheduler, replace SLURM_ARRAY_TASK_ID by its task number, counted from 1.
#SBATCH --job-name=safeskip
#SBATCH --array=1-10
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=60
set -euo pipefail

exec "${SAFESKIP:-.venv/bin/safeskip}" sweep "$@" --jobs 1 --shard "$SLURM_ARRAY_TASK_ID/${SHARDS:-10}"
