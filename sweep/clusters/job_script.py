"""The job script that a cluster file gives, together with the site's settings in Dask's configuration."""

import re
import shlex
import sys
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Any

from ..sweepfile.decoding import as_list
from .directives import settle

if TYPE_CHECKING:
    from .cluster_file import ClusterFile

TLS_VARIABLE = "DASK_DISTRIBUTED__COMM__TLS__"
_KEYS_GO_HERE = "# The keys go here."
_OLD_NAMES = {
    "job-script-prologue": "env-extra",
    "worker-extra-args": "extra",
    "job-extra-directives": "job-extra",
    "job-directives-skip": "header-skip",
}


def job_name(file: "ClusterFile", token: str) -> str:
    """Return the name of a sweep's jobs: the one that the user chose, if any, and then the sweep's own token."""
    chosen = (file.settings.model_extra or {}).get("job_name") or "trajsweep"
    for line in _directives(file):
        if match := _naming(file).search(line):
            chosen = match["name"].strip("\"'")
    return re.sub(r"[^\w.-]", "_", f"{chosen}-{token}")


def make_job(
    file: "ClusterFile", address: str, worker: str, name: str, credentials: Mapping[str, str]
) -> tuple[Any, str]:
    """Make a job whose workers, named after `worker`, connect to the Dask scheduler at `address`.

    `name` is the job's name in the queue, and `credentials` are PEM text or paths, by their key in Dask's TLS
    settings. The result is dask-jobqueue's job and the script to submit. Only the script holds PEM text, because
    dask-jobqueue logs what it is given.
    """
    settings = file.settings
    options = {"python": shlex.quote(sys.executable), **(settings.model_extra or {})}
    # Through the environment, which unlike the command line is hidden from other users.
    variables = [f"{TLS_VARIABLE}{key}={_quoted(value)}" for key, value in credentials.items()]
    variables.append("DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True")
    exports = [f"export {variable}" for variable in variables]
    # These come after the user's prologue, which may print the environment or have the shell echo its commands.
    prologue = _site_and_own(file, "job_script_prologue")
    if file.keys_folder is None:
        prologue += ["set +xv", _KEYS_GO_HERE]
    elif file.kind == "oar":  # OAR hands the script to the user's login shell, and csh has no `export`.
        options["python"] = " ".join(["env", *variables, options["python"]])
    else:
        prologue += exports
    options |= settings.model_dump(include={"cores", "memory", "processes", "interface"})
    resource_spec, walltime = _own_or_site(file, "resource_spec"), _own_or_site(file, "walltime")
    directives, replaced = settle(
        file.kind, _directives(file), settings.cores, settings.memory, resource_spec, walltime
    )
    options |= {
        "job_name": name,
        "log_directory": str(file.logs) if file.logs else None,
        "job_extra_directives": _final_directives(file, directives, name),
        "job_directives_skip": [*as_list(_own_or_site(file, "job_directives_skip")), *replaced],
        "job_script_prologue": prologue,
        "worker_extra_args": [
            *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
            *_site_and_own(file, "worker_extra_args"),
        ],
    }
    job = file.job_class(address, name=worker, protocol="tls", **options)
    return job, job.job_script().replace(_KEYS_GO_HERE, "\n".join(exports))


def _quoted(value: str) -> str:
    if "\n" not in value:
        return shlex.quote(value)
    return '"$(printf %b ' + shlex.quote(value.replace("\n", "\\n")) + ')"'


def _configured(file: "ClusterFile", key: str) -> Any:
    """Return what Dask's configuration says for this scheduler, under a key's name or its older one."""
    import dask

    section = (file.settings.model_extra or {}).get("config_name") or file.job_class.config_name
    found = (dask.config.get(f"jobqueue.{section}.{name}", None) for name in (key, _OLD_NAMES.get(key, key)))
    return next(filter(None, found), [])


def _own_or_site(file: "ClusterFile", key: str) -> Any:
    """Return the cluster file's value of a key, or the site's if the file leaves it out."""
    own = getattr(file.settings, key, None)
    return _configured(file, key.replace("_", "-")) if own is None else own


def _site_and_own(file: "ClusterFile", key: str) -> list[str]:
    """Return the site's lines and then the cluster file's. An empty list in the file turns the site's off."""
    own = getattr(file.settings, key)
    if not own and key in file.settings.model_fields_set:
        return []
    return [*map(str, as_list(_configured(file, key.replace("_", "-")))), *own]


def table_as_lines(table: Mapping[str, Any], prefix: str = "") -> list[str]:
    """Turn a table of HTCondor's directives into `key = value` lines. TOML reads `MY.Name` as a table in a table."""
    lines = []
    for key, value in table.items():
        lines += table_as_lines(value, f"{prefix}{key}.") if isinstance(value, dict) else [f"{prefix}{key} = {value}"]
    return lines


def _directives(file: "ClusterFile") -> list[str]:
    given = _own_or_site(file, "job_extra_directives")
    return table_as_lines(given) if isinstance(given, dict) else as_list(given)


def _naming(file: "ClusterFile") -> re.Pattern[str]:
    return re.compile(rf"""(?<!\S)(?P<flag>{file.system.name_flag})(?P<name>"[^"]*"|'[^']*'|\S+)""")


def _final_directives(file: "ClusterFile", directives: list[str], name: str) -> list[str] | dict[str, str]:
    lines = [_naming(file).sub(rf"\g<flag>{name}", line) for line in directives]
    if file.kind == "htcondor":
        if wrong := [line for line in lines if "=" not in line]:
            raise ValueError(f"job_extra_directives: HTCondor's should be `key = value` (got {wrong[0]!r})")
        pairs = (line.partition("=") for line in lines)
        return {"batch_name": name} | {key.strip(): value.strip() for key, _, value in pairs}
    if file.kind == "sge" and not any("-S" in line.split() for line in lines):
        # Most SGE queues ignore the shebang, and run csh unless they are told otherwise.
        shebang = _own_or_site(file, "shebang") or ""
        words = [word for word in shebang.removeprefix("#!").split() if not re.match(r"-|.*/env$", word)]
        lines.append(f"-S {PurePosixPath('/bin', words[0] if words else 'bash')}")
    return lines
