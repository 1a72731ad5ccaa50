#!/bin/bash
# A study that requeues itself at the time limit and resumes:
#   sbatch --ntasks=64 slurm/study.sbatch CASE --levels N [OPTIONS]
#SBATCH --job-name=parfem-study
#SBATCH --ntasks=2
#SBATCH --time=02:00:00
#SBATCH --output=%x-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@90
##SBATCH --account=YOUR_ACCOUNT
##SBATCH --partition=YOUR_PARTITION

# Remove one # from the two lines above if your site needs them, and load here what puts parfem and mpirun on the PATH:
# module load openmpi petsc
# source ~/parfem/.venv/bin/activate

set -euo pipefail
read -ra launcher <<<"${PARFEM_LAUNCHER:-mpirun}" # or "srun --mpi=pmix"

folder=results/$(basename "${1%.*}")
previous=
for word; do
    [[ $previous != -o && $previous != --output ]] || folder=$word
    [[ $word != --output=* ]] || folder=${word#*=}
    previous=$word
done
saved_levels() { grep -cs '"timings": {' "$folder/study.json" || true; }
saved_before=$(saved_levels)

# Each level is saved as it finishes. On SIGUSR1 parfem tries to finish the one in hand, and stops.
out_of_time() {
    kill -USR1 "$study" 2>/dev/null || true
    for _ in {1..45}; do kill -0 "$study" 2>/dev/null && sleep 1; done
    kill -TERM "$study" 2>/dev/null || true
    wait "$study" && exit 0
    if (($(saved_levels) + 0 <= ${saved_before:-0})); then
        echo "error: no level finished within the time limit. Submit again with a longer --time or more tasks." >&2
        exit 1
    fi
    echo "The time limit is near. Job $SLURM_JOB_ID goes back into the queue, and will resume."
    scontrol requeue "$SLURM_JOB_ID"
    exit 0
}

"${launcher[@]}" -n "$SLURM_NTASKS" parfem study --resume "$@" &
study=$!
trap out_of_time USR1
wait "$study"
