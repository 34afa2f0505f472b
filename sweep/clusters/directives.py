"""Letting a user's directive take the place of the line that dask-jobqueue writes for the same thing.

Given both, a scheduler may refuse the job, take either one, or add them up.
"""

import math
import re
from collections.abc import Sequence

_PBS_RESOURCE = r"-l\s*(\S*,)?"
# With `select`, PBS Pro refuses any request of these for the job as a whole.
_PBS_CORES, _PBS_MEMORY = _PBS_RESOURCE + "(nodes|ncpus|procs)=", _PBS_RESOURCE + "mem="
_PBS = {
    "#PBS -l select=": _PBS_RESOURCE + "select=",
    "#PBS -l walltime=": _PBS_RESOURCE + "walltime=",
    **{f"#PBS {flag} ": flag for flag in ("-q", "-A", "-e", "-o")},
}

# For each scheduler: how a line of dask-jobqueue's starts, and a pattern for the directives that replace it.
_RIVALS = {
    "slurm": {
        "#SBATCH --mem=": r"--mem[=\s]|--mem-per-[cg]pu",
        "#SBATCH --cpus-per-task=": r"-c|--cpus-per-(task|gpu)",
        "#SBATCH -n ": r"-n|--ntasks[=\s]",
        "#SBATCH -t ": r"-t|--time[=\s]",
        "#SBATCH -p ": r"-p|--partition",
        "#SBATCH -A ": r"-A|--account",
        "#SBATCH -e ": r"-e|--error",
        "#SBATCH -o ": r"-o|--output",
    },
    "pbs": _PBS,
    "moab": _PBS,
    "sge": {
        "#$ -l h_rt=": r"-l\s+(\S*,)?h_rt=",
        "#$ -cwd": r"-wd\s",
        **{f"#$ {flag} ": rf"{flag}\s" for flag in ("-q", "-P", "-e", "-o", "-j")},
    },
    "lsf": {
        '#BSUB -R "span[': r"-R\s*\S*span\[|-nnodes\s",
        "#BSUB -n ": r"-n[\s\d]|-nnodes\s",
        "#BSUB -M ": r"-M[\s\d]",
        "#BSUB -W ": r"-W[\s\d]",
        "#BSUB -e ": r"-eo?\s",
        "#BSUB -o ": r"-oo?\s",
        "#BSUB -q ": r"-q\s",
        "#BSUB -P ": r"-P\s",
    },
    "oar": {"#OAR -l ": r"-l|--resource", "#OAR -q ": r"-q|--queue", "#OAR --project ": "--project"},
    "htcondor": {f"Request{what}": rf"(?i:request_?{what})\s*=" for what in ("Cpus", "Memory", "Disk")},
}


def settle(
    kind: str, directives: Sequence[str], cores: int, memory: str, resource_spec: str | None, walltime: str | None
) -> tuple[list[str], list[str]]:
    """Return the directives to add to a job script, and the starts of the lines of dask-jobqueue's to leave out.

    Where one line asks for several things and a directive replaces only some, the rest are still asked for.
    """
    from dask.utils import parse_bytes  # Dask is slow to import, and most commands do without it.

    lines = list(directives)
    skipped = [start for start, rival in _RIVALS[kind].items() if _has(lines, rival)]
    if kind == "oar":
        lines = [_whole_oar_request(line, resource_spec or f"/nodes=1/core={cores}", walltime) for line in lines]
    elif kind in ("pbs", "moab") and not resource_spec and "#PBS -l select=" not in skipped:
        rest = {_PBS_CORES: f"-l ncpus={cores}", _PBS_MEMORY: f"-l mem={math.ceil(parse_bytes(memory) / 2**20)}mb"}
        missing = [line for rival, line in rest.items() if not _has(lines, rival)]
        if len(missing) < len(rest):
            lines += missing
            skipped.append("#PBS -l select=")
    return lines, skipped


def _has(lines: Sequence[str], option: str) -> bool:
    return any(re.search(rf"(?<!\S)(?:{option})", _options_of(line)) for line in lines)


def _options_of(line: str) -> str:
    """Make each quoted value one word, and drop a comment and SGE's soft requests, which replace nothing."""
    line = re.sub(r"""(["'])(.*?)\1""", lambda quoted: re.sub(r"\s", "_", quoted[2]), line)
    return re.sub(r"(?<!\S)(#.*|-soft\s.*?(-hard|$))", "", line)


def _whole_oar_request(line: str, resources: str, walltime: str | None) -> str:
    """Complete a request for only resources or only a wall time, since OAR takes each `-l` as a whole alternative."""

    def complete(request: re.Match[str]) -> str:
        flag, asked = request.groups()
        if asked.strip("\"'").startswith("walltime="):
            return f"{flag}{resources},{asked}"
        if walltime and "walltime=" not in asked:
            return f"{flag}{asked},walltime={walltime}"
        return request[0]

    return re.sub(r"""(?<!\S)(-l\s*|--resource[=\s]+)((?:"[^"]*"|'[^']*'|\S)+)""", complete, line)
