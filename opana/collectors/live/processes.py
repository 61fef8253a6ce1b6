"""A tree of processes, with the children that come and go between samples."""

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
from opana.collectors.live.sampler import IntervalUsage, KernelPaths, own_name

LOOKS = 2  # A new process is looked at twice, as it may not yet have taken its name.

_INTERPRETER = re.compile(r"(python|node|ruby|perl|php|(ba|da|z)?sh)[\d.]*(\.exe)?")


@dataclass
class TrackedProcess:
    process: psutil.Process
    parent: int
    own: float = 0.0
    reaped: float = 0.0  # The whole lives of the children that it has waited for.
    has_exited: bool = False  # A zombie keeps its times until its parent waits for it.

    def refresh(self) -> tuple[float, float]:
        """How much each of its times rose."""
        with self.process.oneshot():
            # Asking for the parent also checks that the pid still means the same process.
            times, self.parent = self.process.cpu_times(), self.process.ppid()
            self.has_exited = self.process.status() == psutil.STATUS_ZOMBIE
        own, reaped = times.user + times.system, times.children_user + times.children_system
        rises = max(own - self.own, 0.0), max(reaped - self.reaped, 0.0)
        self.own, self.reaped = own, reaped
        return rises


class ProcessSampler:
    """The processes that `chosen` picks, and all their descendants."""

    def __init__(self, chosen: Callable[[psutil.Process], bool], roots: KernelPaths, name: str | None = None) -> None:
        self.name = name
        self._chosen, self._roots = chosen, roots
        self._members: dict[int, TrackedProcess] = {}  # Parents before their children.
        self._looks: Counter[int] = Counter()
        self._counted_early: dict[int, float] = {}
        self._allowance: CpuAllowance | None = None
        self._adopt()

    @classmethod
    def of_new(cls, target: psutil.Process, name: str, roots: KernelPaths) -> "ProcessSampler":
        """Its time counts from its birth, where that of a process already running counts from now."""
        return cls(lambda process: process == target, roots, name)

    @classmethod
    def of_pid(cls, pid: int, roots: KernelPaths) -> "ProcessSampler":
        try:
            target = psutil.Process(pid)
            target.cpu_times()
        except (psutil.NoSuchProcess, ValueError, OverflowError) as error:
            raise OpanaError(f"there is no process {pid}", "Check the number, or use --process NAME.") from error
        except psutil.AccessDenied as error:
            raise OpanaError(f"you may not look at process {pid}", "Run as its owner, or as root.") from error
        sampler = cls(lambda process: process == target, roots)
        sampler._spend()
        return sampler

    @classmethod
    def of_name(cls, name: str, roots: KernelPaths) -> "ProcessSampler":
        sampler = cls(lambda process: process.pid != os.getpid() and name in _names(process), roots, name)
        if not sampler._members:
            running = {process.info["name"] for process in psutil.process_iter(["name"])}
            nearest = suggest(name, sorted(filter(None, running)))
            remedy = nearest if nearest.endswith("?") else "Look its name up with ps, or give --pid."
            raise OpanaError(f"no process is called {name!r}", remedy)
        sampler._spend()
        return sampler

    def sample(self, seconds: float) -> Iterator[IntervalUsage | ResultWarning]:
        self._adopt()
        was_running = not all(member.has_exited for member in self._members.values())
        busy = self._spend()
        if self._members and (was_running or busy) and self._allowance and self.name:
            yield IntervalUsage(own_name(self.name), "process", {"B": busy, **self._allowance.since_last(seconds)})
            if psutil.MACOS or psutil.WINDOWS:
                seen = "This system does not add a child's time to its parent's."
                yield ResultWarning("fields-missing", seen, "What a child used after its last sample is not counted.")
        else:
            seen = f"For part of the time, {self.name or 'the process'} was not running."
            yield ResultWarning("process-vanished", seen, "Its figures cover only the time that it was.")

    def _adopt(self) -> None:
        """Only new pids are looked at, so that a sample costs little however many processes there are."""
        pids = psutil.pids()
        self._looks = Counter({pid: self._looks[pid] + 1 for pid in pids})
        children: dict[int, list[TrackedProcess]] = {}
        waiting: list[TrackedProcess] = []
        for pid in pids:
            if self._looks[pid] <= LOOKS and pid not in self._members:
                with suppress(psutil.Error):
                    member = TrackedProcess(process := psutil.Process(pid), process.ppid())
                    children.setdefault(member.parent, []).append(member)
                    if member.parent in self._members or self._chosen(process):
                        waiting.append(member)
        for member in waiting:
            if member.process.pid not in self._members:
                self._members[member.process.pid] = member
                waiting += children.get(member.process.pid, [])
        if waiting and not self._allowance:
            with suppress(psutil.Error):
                self._describe(waiting[0].process)

    def _describe(self, process: psutil.Process) -> None:
        self.name = self.name or process.name()
        allowed = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else psutil.cpu_count() or 1
        self._allowance = CpuAllowance(Cgroup.of_process(process.pid, self._roots), allowed)

    def _spend(self) -> float:
        """Seconds used since last time.

        When a child is waited for, its whole life moves to its parent's total, so what was counted is taken off.
        """
        own, reaped, gone = 0.0, {}, {}
        for pid, member in list(self._members.items()):
            try:
                rise, reaped[pid] = member.refresh()
                own += rise
            except psutil.Error:
                gone[pid] = self._members.pop(pid)
        counted: dict[int, float] = {}
        for member in gone.values():
            heir = member.parent
            for _ in gone:
                if heir not in gone:
                    break
                heir = gone[heir].parent
            counted[heir] = counted.get(heir, 0.0) + member.own + member.reaped
        # A child that went just after its parent was read shows in the parent's total a sample later.
        due = {pid: max(rise - self._counted_early.get(pid, 0.0), 0.0) for pid, rise in reaped.items()}
        self._counted_early = {pid: max(amount - due.get(pid, 0.0), 0.0) for pid, amount in counted.items()}
        return own + sum(max(rise - counted.get(pid, 0.0), 0.0) for pid, rise in due.items())


def _names(process: psutil.Process) -> Iterator[str]:
    yield from (name := process.name(), name.removesuffix(".exe"))
    # The program, and the script that an interpreter runs.
    words = process.cmdline()[: 2 if _INTERPRETER.fullmatch(name) else 1]
    yield from (PurePath(word).name for word in words)
