"""Sampler for a tree of processes, with the children that come and go between samples."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePath

import psutil

from opana.base.errors import OpanaError, suggest
from opana.base.warnings import ResultWarning
from opana.collectors.live.cgroups import Cgroup, CpuAllowance
from opana.collectors.live.sampler import IntervalUsage, KernelPaths, process_resource_name

CHECKS_PER_PID = 2  # A new process is checked twice, as it may not yet have taken its name.

_INTERPRETER = re.compile(r"(python|node|ruby|perl|php|(ba|da|z)?sh)[\d.]*(\.exe)?")


@dataclass
class TrackedProcess:
    """A process, and its processor seconds when it was last read."""

    process: psutil.Process
    parent: int
    own: float = 0.0
    children_time: float = 0.0  # The whole lives of the children that it has waited for.
    has_exited: bool = False  # A zombie keeps its times until its parent waits for it.

    def refresh(self) -> tuple[float, float]:
        """How much each of its times rose."""
        with self.process.oneshot():
            # Asking for the parent also checks that the pid still means the same process.
            times, self.parent = self.process.cpu_times(), self.process.ppid()
            self.has_exited = self.process.status() == psutil.STATUS_ZOMBIE
        own, children_time = times.user + times.system, times.children_user + times.children_system
        rises = max(own - self.own, 0.0), max(children_time - self.children_time, 0.0)
        self.own, self.children_time = own, children_time
        return rises


class ProcessSampler:
    """Samples the processor time of the processes that `matches` picks, and of all their descendants."""

    def __init__(self, matches: Callable[[psutil.Process], bool], paths: KernelPaths, name: str | None = None) -> None:
        self.name = name
        self._matches, self._paths = matches, paths
        self._tracked: dict[int, TrackedProcess] = {}  # Parents before their children.
        self._times_seen: Counter[int] = Counter()
        self._counted_early: dict[int, float] = {}
        self._allowance: CpuAllowance | None = None
        self._track_new_processes()

    @classmethod
    def of_new(cls, target: psutil.Process, name: str, paths: KernelPaths) -> "ProcessSampler":
        """Its time counts from its birth, where that of a process already running counts from now."""
        return cls(lambda process: process == target, paths, name)

    @classmethod
    def of_pid(cls, pid: int, paths: KernelPaths) -> "ProcessSampler":
        try:
            target = psutil.Process(pid)
            target.cpu_times()
        except (psutil.NoSuchProcess, ValueError, OverflowError) as error:
            raise OpanaError(f"there is no process {pid}", "Check the number, or use --process NAME.") from error
        except psutil.AccessDenied as error:
            raise OpanaError(f"you may not look at process {pid}", "Run as its owner, or as root.") from error
        sampler = cls(lambda process: process == target, paths)
        sampler._cpu_seconds_used()
        return sampler

    @classmethod
    def of_name(cls, name: str, paths: KernelPaths) -> "ProcessSampler":
        sampler = cls(lambda process: process.pid != os.getpid() and name in _names(process), paths, name)
        if not sampler._tracked:
            running = {process.info["name"] for process in psutil.process_iter(["name"])}
            nearest = suggest(name, sorted(filter(None, running)))
            remedy = nearest if nearest.endswith("?") else "Look its name up with ps, or give --pid."
            raise OpanaError(f"no process is called {name!r}", remedy)
        sampler._cpu_seconds_used()
        return sampler

    def sample(self, seconds: float) -> Iterator[IntervalUsage | ResultWarning]:
        self._track_new_processes()
        was_running = not all(tracked.has_exited for tracked in self._tracked.values())
        busy = self._cpu_seconds_used()
        if self._tracked and (was_running or busy) and self._allowance and self.name:
            values = {"B": busy, **self._allowance.since_last(seconds)}
            yield IntervalUsage(process_resource_name(self.name), "process", values)
            if psutil.MACOS or psutil.WINDOWS:
                seen = "This system does not add a child's time to its parent's."
                yield ResultWarning("fields-missing", seen, "What a child used after its last sample is not counted.")
        else:
            seen = f"For part of the time, {self.name or 'the process'} was not running."
            yield ResultWarning("process-vanished", seen, "Its figures cover only the time that it was.")

    def _track_new_processes(self) -> None:
        """Only new pids are checked, so that a sample costs little however many processes there are."""
        pids = psutil.pids()
        self._times_seen = Counter({pid: self._times_seen[pid] + 1 for pid in pids})
        children: dict[int, list[TrackedProcess]] = {}
        waiting: list[TrackedProcess] = []
        for pid in pids:
            if self._times_seen[pid] <= CHECKS_PER_PID and pid not in self._tracked:
                with suppress(psutil.Error):
                    tracked = TrackedProcess(process := psutil.Process(pid), process.ppid())
                    children.setdefault(tracked.parent, []).append(tracked)
                    if tracked.parent in self._tracked or self._matches(process):
                        waiting.append(tracked)
        for tracked in waiting:
            if tracked.process.pid not in self._tracked:
                self._tracked[tracked.process.pid] = tracked
                waiting += children.get(tracked.process.pid, [])
        if waiting and not self._allowance:
            with suppress(psutil.Error):
                self._read_name_and_allowance(waiting[0].process)

    def _read_name_and_allowance(self, process: psutil.Process) -> None:
        self.name = self.name or process.name()
        allowed = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else psutil.cpu_count() or 1
        self._allowance = CpuAllowance(Cgroup.of_process(process.pid, self._paths), allowed)

    def _cpu_seconds_used(self) -> float:
        """Since the last call.

        When a child is waited for, its whole life moves to its parent's total, so what was counted is taken off.
        """
        own, children_time, gone = 0.0, {}, {}
        for pid, tracked in list(self._tracked.items()):
            try:
                rise, children_time[pid] = tracked.refresh()
                own += rise
            except psutil.Error:
                gone[pid] = self._tracked.pop(pid)
        counted: dict[int, float] = {}
        for tracked in gone.values():
            ancestor = tracked.parent
            for _ in gone:
                if ancestor not in gone:
                    break
                ancestor = gone[ancestor].parent
            counted[ancestor] = counted.get(ancestor, 0.0) + tracked.own + tracked.children_time
        # A child that went just after its parent was read shows in the parent's total a sample later.
        due = {pid: max(rise - self._counted_early.get(pid, 0.0), 0.0) for pid, rise in children_time.items()}
        self._counted_early = {pid: max(amount - due.get(pid, 0.0), 0.0) for pid, amount in counted.items()}
        return own + sum(max(rise - counted.get(pid, 0.0), 0.0) for pid, rise in due.items())


def _names(process: psutil.Process) -> Iterator[str]:
    yield from (name := process.name(), name.removesuffix(".exe"))
    # The program, and the script that an interpreter runs.
    words = process.cmdline()[: 2 if _INTERPRETER.fullmatch(name) else 1]
    yield from (PurePath(word).name for word in words)
