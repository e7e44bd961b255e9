"""What `--distributed` takes from the environment that each launcher makes."""

import os

import jax
import pytest

from jaxev.cli.launchers import join_other_processes

OPEN_MPI = {
    "OMPI_COMM_WORLD_RANK": "5",
    "OMPI_COMM_WORLD_SIZE": "8",
    "OMPI_COMM_WORLD_LOCAL_RANK": "1",
    "OMPI_COMM_WORLD_LOCAL_SIZE": "4",
}
OPEN_MPI_4 = OPEN_MPI | {"PMIX_NAMESPACE": "1153236993"}
OPEN_MPI_5 = OPEN_MPI | {"PMIX_NAMESPACE": "prterun-login-10392@1"}
MPICH = {"PMI_RANK": "5", "PMI_SIZE": "8", "MPI_LOCALRANKID": "1", "MPI_LOCALNRANKS": "4"}
BATCH_SCRIPT = {"SLURM_JOB_ID": "17", "SLURM_NTASKS": "8", "SLURM_PROCID": "0"}
SRUN = BATCH_SCRIPT | {
    "SLURM_STEP_ID": "0",
    "SLURM_STEP_NODELIST": "node[1-3]",
    "SLURM_STEP_TASKS_PER_NODE": "2(x2),4",
    "SLURM_NODEID": "2",
    "SLURM_PROCID": "5",
    "SLURM_LOCALID": "1",
}
# MPI starts its helper on each node with srun, and its processes inherit that helper's rank.
HELPER = SRUN | {"SLURM_NTASKS": "2", "SLURM_PROCID": "1", "SLURM_LOCALID": "0"}


@pytest.fixture
def join(monkeypatch):
    """Join in an environment: the member, and the GPUs that JAX is told to use."""

    def find_no_cluster():
        raise ValueError("coordinator_address should be defined.")

    def join_in(environment):
        settings = {}
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", dict(environment))
            patch.setattr(jax.config, "update", settings.__setitem__)
            patch.setattr(jax.distributed, "initialize", find_no_cluster)
            return join_other_processes(), settings.get("jax_cuda_visible_devices", "all")

    return join_in


@pytest.mark.parametrize(
    "environment",
    [
        OPEN_MPI_4,
        OPEN_MPI_5,
        MPICH,
        SRUN,
        SRUN | {"PMI_RANK": "5", "PMI_SIZE": "8"},
        HELPER | OPEN_MPI_5,
        HELPER | MPICH,
    ],
)
def test_each_launcher_gives_a_rank_a_size_and_a_gpu(join, environment):
    member, gpus = join(environment)
    assert (member.rank, member.size, gpus) == (5, 8, "1")


@pytest.mark.parametrize(
    "changes, expected",
    [
        ({"CUDA_VISIBLE_DEVICES": "4,5,6,7"}, "1"),
        ({"CUDA_VISIBLE_DEVICES": "0,1,2,3,4,5,6,7"}, "1,5"),
        ({"CUDA_VISIBLE_DEVICES": "3"}, "0"),
        ({"CUDA_VISIBLE_DEVICES": "0,1", "SLURM_GPUS_PER_TASK": "2"}, "all"),
        ({"SLURM_STEP_TASKS_PER_NODE": "1(x8)", "SLURM_LOCALID": "0"}, "all"),
        ({"JAX_LOCAL_DEVICE_IDS": "2,3"}, "2,3"),
    ],
)
def test_a_nodes_gpus_are_shared_out(join, changes, expected):
    assert join(SRUN | changes)[1] == expected


def test_each_step_and_each_requeued_job_is_another_launch(join):
    changes = [{}, {"SLURM_STEP_ID": "1"}, {"SLURM_JOB_ID": "18"}, {"SLURM_RESTART_COUNT": "1"}]
    assert len({join(SRUN | change)[0].launch for change in changes}) == 4
    assert join(SRUN | {"SLURM_PROCID": "0"})[0].launch == join(SRUN)[0].launch


@pytest.mark.parametrize(
    "environment, message",
    [
        ({}, "start the command with srun"),
        (BATCH_SCRIPT, "start the command with srun"),
        (MPICH | {"PMI_RANK": "8"}, "PMI_RANK is 8, but PMI_SIZE is only 8"),
        (MPICH | {"PMI_SIZE": "many"}, "PMI_SIZE must be a whole number"),
    ],
)
def test_an_environment_that_gives_no_place_is_refused(join, environment, message):
    with pytest.raises(ValueError, match=message):
        join(environment)


def test_jax_has_the_settings_that_choose_gpus():
    assert {"jax_cuda_visible_devices", "jax_rocm_visible_devices"} <= set(jax.config.values)
