"""What must be settled before MPI, PETSc and BLAS are loaded."""

import ctypes
import mmap
import os
import resource
import sys
from contextlib import suppress
from glob import glob
from importlib.util import find_spec

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
_MOST_HUGE_BYTES = 2**34

# What PETSc takes for its command line. The real one is ours, or that of the user's script.
# A .petscrc in the home or working folder would change answers unseen.
petsc_arguments = ["parfem", "-no_signal_handler", "-skip_petscrc"]

# The variables in which launchers give the number of processes, and each one's rank.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "Open MPI's mpirun"),
    ("PMI_SIZE", "PMI_RANK", "the launcher of MPICH or Intel MPI, or srun --mpi=pmi2"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK", "MVAPICH's launcher"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "srun"),
)


def find_petsc4py() -> None:
    """Puts Debian's petsc4py on the path. Debian hides it unless PETSC_DIR is set or the -dev package is installed."""
    if "petsc4py" not in sys.modules and find_spec("petsc4py") is None and not os.environ.get("PETSC_DIR"):
        sys.path.extend(sorted(glob("/usr/lib/petscdir/petsc*.*/*-real/lib/python3/dist-packages"))[:1])


def find_slepc4py() -> None:
    """Puts Debian's slepc4py, which is hidden too, on the path: the build that belongs to the petsc4py in use."""
    petsc = find_spec("petsc4py")
    if "slepc4py" not in sys.modules and find_spec("slepc4py") is None and petsc and petsc.origin:
        packages = os.path.dirname(os.path.dirname(os.path.realpath(petsc.origin)))
        if packages.startswith("/usr/lib/petscdir/"):
            sys.path.append(packages.replace("petsc", "slepc"))


def chosen_threads() -> int | None:
    """Returns the number of BLAS threads that the environment asks for, or None if it does not say."""
    counts = [os.environ.get(name, "").split(",")[0] for name in THREAD_VARIABLES]
    return max((int(count) for count in counts if count.isdecimal()), default=None)


def use_one_thread() -> None:
    """Limits BLAS to one thread, unless the environment sets a number.

    Each rank has one core, but a BLAS would start a thread for every core of the machine.
    """
    if chosen_threads() is None:
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
        if "numpy" in sys.modules:  # its BLAS has read the environment already
            from threadpoolctl import threadpool_limits

            threadpool_limits(1)


def reuse_freed_memory() -> None:
    """Makes glibc keep freed memory for reuse.

    By default it gives every large array back to the system, which then has to clear fresh pages for the next one.
    """
    trim_threshold = -1
    mmap_max = -4
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(mmap_max, 0)
        mallopt(trim_threshold, -1)
        _ask_for_huge_pages()


def _ask_for_huge_pages() -> None:
    """Extends the heap by addresses that Linux will back with huge pages once they are used.

    Many systems give those only on request, and a first touch of small pages can take a quarter of a solve. Unused
    addresses cost nothing, unless they are limited or counted as memory.
    """
    limits = {resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)}
    with suppress(OSError), open("/proc/sys/vm/overcommit_memory") as policy:
        if limits != {resource.RLIM_INFINITY} or policy.read().strip() == "2":
            return
        libc = ctypes.CDLL(None)
        libc.malloc.restype = ctypes.c_void_p
        size = ctypes.c_size_t(min(mmap.PAGESIZE * os.sysconf("SC_PHYS_PAGES") // 2, _MOST_HUGE_BYTES))
        if start := libc.malloc(size):
            libc.madvise(ctypes.c_void_p(start - start % mmap.PAGESIZE), size, mmap.MADV_HUGEPAGE)
            libc.free(ctypes.c_void_p(start))


def launched() -> tuple[int, int, str]:
    """Returns the number of processes started, this one's rank, and the launcher, whatever MPI itself believes."""
    for size, rank, launcher in _LAUNCHERS:
        if os.environ.get(size, "").isdecimal() and not (launcher == "srun" and _is_in_slurm_shell()):
            return int(os.environ[size]), int(os.environ.get(rank, 0)), launcher
    return 1, 0, "no launcher"


def _is_in_slurm_shell() -> bool:
    """Tells whether this command was typed into a shell that srun or salloc opened.

    It is then one process, however many tasks that step has. The tasks of an srun within that shell inherit its
    variables, but not its terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_TASK_PID") == str(os.getpid()):
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NOCTTY))
    except OSError:
        return False
    return True


def ask_for_funnelled_threads() -> None:
    """Tells MPI that only one thread calls it. mpi4py's default level slows or rules out some networks."""
    import mpi4py

    if mpi4py.rc.thread_level == "multiple":
        mpi4py.rc.thread_level = "funneled"


def prepare() -> None:
    """Sets up the path, the threads and the environment. It must run before MPI and PETSc are imported."""
    find_petsc4py()
    ask_for_funnelled_threads()
    # With threads, Scotch cuts the same mesh differently from run to run.
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
    if launched()[0] > 1:
        use_one_thread()
