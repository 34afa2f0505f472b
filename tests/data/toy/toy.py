import os
import signal
import time
import traceback
from pathlib import Path

from toy_curve import curve


def simulate(height, rate, seed, control, delay=0.0, mood="fine"):
    control = Path(control)
    time.sleep(delay)
    if (height, seed) == (5, 1):  # The trial before a sweep.
        return curve(height, rate, seed)
    if _is_a_replay(control):
        with (control / "replays.log").open("a") as file:
            print(height, rate, seed, file=file)
        return curve(height, rate, seed)
    if (control / "broken").exists():
        if mood == "raises":
            raise ValueError("no [bold]such[/bold] county")
        if mood == "hangs":
            sum(range(10**15))  # Holds the GIL, as compiled code may.
        if mood == "exits":
            os._exit(7)
        if mood == "kills_worker":
            os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(60)
        if mood == "nan":
            return [float("nan")] * 6
    log = control / "calls.log"
    while (control / "gate").exists() and log.exists() and len(log.read_text().splitlines()) >= _gate(control):
        (control / "waiting").touch()
        time.sleep(0.05)
    with log.open("a") as file:
        file.write(f"{height!r} {rate!r} {seed} {mood}\n")
    return curve(height, rate, seed)


def _gate(control):
    """Simulations wait while the file `gate` exists and the log has that many lines."""
    try:
        return int((control / "gate").read_text())
    except (OSError, ValueError):
        return 10**9


def _is_a_replay(control):
    """The driver replays a few stored simulations before it adds to them. They are not part of the sweep's cost."""
    return (control / "calls.log").exists() and any(
        one.filename.endswith("trial.py") for one in traceback.extract_stack()
    )
