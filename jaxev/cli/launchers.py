"""A process's place among those that SLURM or MPI has started, from its environment.

The command does not start `jax.distributed` for these. Sites are fitted apart, so nothing needs it,
and its coordinator ends every process if one comes late or is lost.
"""

import os
import re
import sys
from collections.abc import Mapping
from typing import NamedTuple

from jaxev.pipeline.grid.roll import Member


class Launcher(NamedTuple):
    """The environment variables in which a launcher describes a process.

    Attributes:
        sign: One that tells it from the launchers after it, which may have started it in turn.
        rank: The process's number.
        size: The number of processes.
        local_rank: The process's number on its own node.
        local_size: The number of processes on that node.
        name: Those that together name the launch. The first must be set for any to count.
    """

    sign: str
    rank: str
    size: str
    local_rank: str
    local_size: str
    name: tuple[str, ...] = ()


_OPEN_MPI = Launcher(
    sign="OMPI_COMM_WORLD_RANK",
    rank="OMPI_COMM_WORLD_RANK",
    size="OMPI_COMM_WORLD_SIZE",
    local_rank="OMPI_COMM_WORLD_LOCAL_RANK",
    local_size="OMPI_COMM_WORLD_LOCAL_SIZE",
    # The namespace comes from a process id, which recurs. Only version 4 sets the second.
    name=("PMIX_NAMESPACE", "OMPI_MCA_orte_hnp_uri", "SLURM_JOB_ID", "PBS_JOBID"),
)
# The launcher of MPICH and of Intel MPI.
_HYDRA = Launcher("MPI_LOCALRANKID", "PMI_RANK", "PMI_SIZE", "MPI_LOCALRANKID", "MPI_LOCALNRANKS")
_SRUN = Launcher(
    # A batch script has a rank and a size too, though it is a single process.
    sign="SLURM_STEP_NODELIST",
    rank="SLURM_PROCID",
    size="SLURM_NTASKS",
    local_rank="SLURM_LOCALID",
    local_size="SLURM_STEP_TASKS_PER_NODE",
    name=("SLURM_STEP_ID", "SLURM_JOB_ID", "SLURM_RESTART_COUNT"),
)
_OTHER_PMI = Launcher("PMI_RANK", "PMI_RANK", "PMI_SIZE", "PMI_LOCAL_RANK", "PMI_LOCAL_SIZE")
_LAUNCHERS = (_OPEN_MPI, _HYDRA, _SRUN, _OTHER_PMI)


def join_other_processes() -> Member:
    """Find this process's place among those with the same command, and take its share of GPUs.

    Raises:
        ValueError: If no launcher started this process.
    """
    import jax

    from jaxev.pipeline.grid.sharing import member_of_jax_distributed

    if not jax.distributed.is_initialized():
        launcher = _launcher_of(os.environ)
        if launcher is not None:
            _take_gpus(launcher)
            return _member_of(launcher, os.environ)
        # JAX also knows Kubernetes and Cloud TPU.
        try:
            jax.distributed.initialize()
        except (ValueError, RuntimeError) as error:
            # JAX raises a ValueError where it knows of no cluster, and its words are then no help.
            cause = "" if isinstance(error, ValueError) else f" ({error})"
            raise ValueError(
                f"--distributed found no other processes{cause}; "
                "start the command with srun, mpirun or mpiexec"
            ) from None
    member = member_of_jax_distributed()
    assert member is not None
    return member


def known_member() -> Member | None:
    """This process's place, if that can be told without joining anything."""
    if "jax" in sys.modules:
        from jaxev.pipeline.grid.sharing import member_of_jax_distributed

        member = member_of_jax_distributed()
        if member is not None:
            return member
    launcher = _launcher_of(os.environ)
    return None if launcher is None else _member_of(launcher, os.environ)


def _launcher_of(environment: Mapping[str, str]) -> Launcher | None:
    for launcher in _LAUNCHERS:
        if all(name in environment for name in (launcher.sign, launcher.rank, launcher.size)):
            return launcher
    return None


def _member_of(launcher: Launcher, environment: Mapping[str, str]) -> Member:
    rank = _whole_number(launcher.rank, environment)
    size = _whole_number(launcher.size, environment)
    if rank >= size:
        raise ValueError(f"{launcher.rank} is {rank}, but {launcher.size} is only {size}")
    parts = [environment.get(name, "") for name in launcher.name]
    launch = " ".join(parts) if parts and parts[0] else ""
    return Member(rank, size, launch)


def _whole_number(name: str, environment: Mapping[str, str]) -> int:
    if not environment[name].isdecimal():
        raise ValueError(f"{name} must be a whole number, not {environment[name]!r}")
    return int(environment[name])


def _local_size(launcher: Launcher, environment: Mapping[str, str]) -> int | None:
    """The number of processes on this node, if the launcher says."""
    if launcher.local_size not in environment:
        return None
    if launcher is not _SRUN:
        return _whole_number(launcher.local_size, environment)
    # SLURM lists every node's count, with "2(x3),1" for 2, 2, 2, 1.
    counts = []
    for count, repeats in re.findall(r"(\d+)(?:\(x(\d+)\))?", environment[launcher.local_size]):
        counts += [int(count)] * int(repeats or 1)
    node = int(environment.get("SLURM_NODEID", 0))
    return counts[node] if node < len(counts) else None


def _own_gpus(launcher: Launcher, environment: Mapping[str, str]) -> str | None:
    """The numbers of this process's GPUs among those that it can see, or None for them all."""
    if environment.get("JAX_LOCAL_DEVICE_IDS"):
        return environment["JAX_LOCAL_DEVICE_IDS"]
    local_size = _local_size(launcher, environment)
    is_given_its_own = launcher is _SRUN and "SLURM_GPUS_PER_TASK" in environment
    if is_given_its_own or local_size == 1 or launcher.local_rank not in environment:
        return None
    local_rank = _whole_number(launcher.local_rank, environment)
    visible = environment.get("CUDA_VISIBLE_DEVICES") or environment.get("ROCR_VISIBLE_DEVICES")
    if not visible:
        return str(local_rank)
    count = len(visible.split(","))
    return ",".join(map(str, range(local_rank % count, count, local_size or count)))


def _take_gpus(launcher: Launcher) -> None:
    import jax

    gpus = _own_gpus(launcher, os.environ)
    if gpus is None:
        return
    for setting in ("jax_cuda_visible_devices", "jax_rocm_visible_devices"):
        if jax.config.values[setting] == "all":
            jax.config.update(setting, gpus)
    # With more processes than GPUs, the first would otherwise take three quarters of one.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
