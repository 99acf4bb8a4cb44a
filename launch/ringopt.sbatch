#!/bin/sh
# Runs one ringopt job under Slurm, with a rank for each task:
#
#     sbatch --nodes 4 --cpus-per-task 32 launch/ringopt.sbatch train --checkpoint ck DATA
#
# Submit it from a folder that the nodes share. RINGOPT names the binary if it is
# not on the PATH. Slurm starts the job again if a node fails, and sends SIGUSR1
# two minutes before the time limit, on which the job saves what it has.
#SBATCH --job-name=ringopt
#SBATCH --output=ringopt-%j.out
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=USR1@120
set -eu

if [ $# -eq 0 ]; then
	echo "give ringopt's arguments after the script's name, such as: train DATA" >&2
	exit 2
fi

# Rank 0 leaves its address and the job's secret here, in a private file.
export RINGOPT_RENDEZVOUS="${RINGOPT_RENDEZVOUS:-$PWD}"

# Some versions of srun do not inherit the cores per task. Without
# --kill-on-bad-exit, a frozen rank would hold the nodes after the others end.
exec srun --export=ALL --kill-on-bad-exit=1 ${SLURM_CPUS_PER_TASK:+"--cpus-per-task=$SLURM_CPUS_PER_TASK"} "${RINGOPT:-ringopt}" "$@"
