#!/bin/bash
# One solve: sbatch --ntasks=64 slurm/solve.sbatch CASE [OPTIONS]
#SBATCH --job-name=parfem-solve
#SBATCH --ntasks=2
#SBATCH --time=00:30:00
#SBATCH --output=%x-%j.log
##SBATCH --account=YOUR_ACCOUNT
##SBATCH --partition=YOUR_PARTITION

# Remove one # from the two lines above if your site needs them, and load here what puts parfem and mpirun on the PATH:
# module load openmpi petsc
# source ~/parfem/.venv/bin/activate

set -euo pipefail
read -ra launcher <<<"${PARFEM_LAUNCHER:-mpirun}" # or "srun --mpi=pmix"

"${launcher[@]}" -n "$SLURM_NTASKS" parfem solve "$@"
