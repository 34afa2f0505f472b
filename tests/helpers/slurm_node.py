"""A private one-node Slurm, in a network namespace that has nothing but loopback."""

import contextlib
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

from support import can_unshare, require, started, wait_for

CONFIG = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={root}/munge.socket
StateSaveLocation={root}/state
SlurmdSpoolDir={root}/spool
SlurmctldPidFile={root}/slurmctld.pid
SlurmdPidFile={root}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
ReturnToService=2
KillWait=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
PartitionName=closed Nodes=ALL State=DOWN
"""


class Slurm:
    """`login` is a folder that the compute node cannot see. The rest of `root` is shared."""

    def __init__(self, root, holder):
        self.root, self.login = root, root / "login"
        path = os.environ["PATH"] + ":/usr/sbin:/sbin"
        self.prefix = [
            "nsenter",
            f"--net=/proc/{holder}/ns/net",
            "env",
            f"SLURM_CONF={root}/slurm.conf",
            f"PATH={path}",
        ]

    def call(self, *words):
        return subprocess.run([*self.prefix, *words], capture_output=True, text=True, timeout=60).stdout.strip()

    def jobs(self, states="pending,running"):
        return self.call("squeue", "-h", "-o", "%i", "-t", states).split()


@contextlib.contextmanager
def one_node_slurm():
    path = os.environ["PATH"] + ":/usr/sbin:/sbin"
    programs = ["slurmctld", "slurmd", "sbatch", "munged", "ip", "nsenter"]
    require(all(shutil.which(name, path=path) for name in programs), "needs Slurm and munge; .ci/run installs them")
    require(can_unshare(), "a private Slurm needs root and network namespaces")
    with contextlib.ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-", ignore_cleanup_errors=True)))
        for name in ("state", "spool", "login"):
            (root / name).mkdir()
        (root / "munge.key").write_bytes(os.urandom(128))
        (root / "munge.key").chmod(0o600)
        (root / "slurm.conf").write_text(CONFIG.format(root=root, host=socket.gethostname().partition(".")[0]))

        # Without a second address, name look-up fails.
        network = f"ip link set lo up && ip addr add 127.0.0.2/8 dev lo && touch {root}/up && exec sleep 3600"
        holder = stack.enter_context(started(["unshare", "-n", "sh", "-c", network], env={"PATH": path}))
        wait_for((root / "up").exists, 10, holder.log)
        slurm = Slurm(root, holder.pid)

        def daemon(*words):
            return stack.enter_context(started([*slurm.prefix, *words]))

        files = [f"--{name}-file={root}/munge.{name}" for name in ("key", "pid", "seed")]
        munge = daemon("munged", "--foreground", "--force", f"--socket={root}/munge.socket", *files)
        wait_for((root / "munge.socket").exists, 10, munge.log)
        controller = daemon("slurmctld", "-D")
        node = daemon("unshare", "-m", "sh", "-c", f"mount -t tmpfs tmpfs {slurm.login} && exec slurmd -D")
        wait_for(
            lambda: slurm.call("sinfo", "-h", "-p", "main", "-o", "%t") == "idle",
            60,
            lambda: controller.log() + node.log(),
        )
        try:
            yield slurm
        finally:
            slurm.call("scancel", "--user=root")
            wait_for(lambda: not slurm.jobs("pending,running,completing"), 30)
