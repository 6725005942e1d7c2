#!/bin/bash
# Joins what parts.sbatch has made:   sbatch --dependency=afterok:JOB merge.sbatch run.zarr
#SBATCH --cpus-per-task=4
#SBATCH --mem=4G
#SBATCH --time=01:00:00
#SBATCH --output=redxr-%j.log

exec redxr merge parts/*.zarr --out "$@"
