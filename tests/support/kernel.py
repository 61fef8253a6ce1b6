"""A made-up /proc and /sys, and clocks that move only when told to."""

from pathlib import Path

from opana.collectors.live.sampler import KernelPaths
from opana.collectors.live.schedule import SystemClocks


class Kernel:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.paths = KernelPaths(folder / "proc", folder / "sys")

    def write(self, name: str, text: object) -> None:
        (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")

    def stat(self, *processors: str, running: int = 1) -> None:
        """Each processor's fields: user nice system idle iowait irq softirq steal guest guest_nice."""
        total = " ".join(str(sum(map(int, field))) for field in zip(*map(str.split, processors), strict=True))
        each = "".join(f"cpu{number} {fields}\n" for number, fields in enumerate(processors))
        self.write("proc/stat", f"cpu  {total}\n{each}ctxt 1\nprocs_running {running}")

    def diskstats(self, **disks: tuple[int, int, int, int, int]) -> None:
        """Each disk's reads, writes, operations in flight, busy milliseconds and weighted milliseconds."""
        lines = (
            f"8 0 {name.replace('_', '-')} {reads} 9 9 9 {writes} 9 9 9 {flying} {busy} {weighted} 0 0 0 0 7 7"
            for name, (reads, writes, flying, busy, weighted) in disks.items()
        )
        self.write("proc/diskstats", "\n".join(lines))

    def cgroups(self, version: int, own: str, root: str = "/") -> None:
        top = self.folder / "sys/fs/cgroup"
        v1 = f"31 1 0:27 {root} {top}/cpu,cpuacct rw shared:9 - cgroup cgroup rw,cpu,cpuacct"
        self.write("proc/self/mountinfo", v1 if version == 1 else f"30 1 0:26 {root} {top} rw - cgroup2 cgroup2 rw")
        self.write("proc/self/cgroup", f"3:cpu,cpuacct:{own}\n0::/" if version == 1 else f"0::{own}")

    def cgroup(self, version: int, name: str, *, quota: float | None, used: float, throttled: float = 0) -> None:
        """The quota is in processors, and the times in seconds."""
        if version == 1:
            folder = f"sys/fs/cgroup/cpu,cpuacct/{name}"
            self.write(f"{folder}/cpu.cfs_quota_us", -1 if quota is None else round(quota * 100_000))
            self.write(f"{folder}/cpu.cfs_period_us", 100_000)
            self.write(f"{folder}/cpuacct.usage", round(used * 1e9))
            self.write(f"{folder}/cpu.stat", f"nr_throttled 3\nthrottled_time {round(throttled * 1e9)}")
        else:
            folder = f"sys/fs/cgroup/{name}"
            self.write(f"{folder}/cpu.max", f"{'max' if quota is None else round(quota * 100_000)} 100000")
            self.write(f"{folder}/cpu.stat", f"usage_usec {round(used * 1e6)}\nthrottled_usec {round(throttled * 1e6)}")


class FakeClock:
    """It also stands in for a StopSignal that never comes: each wait just moves the clocks on."""

    signalled = False

    def __init__(self, wall: float, late: float = 0.0) -> None:
        self.monotonic, self.wall, self.late = 500.0, wall, late
        self.clocks = SystemClocks(lambda: self.monotonic, lambda: self.wall)

    def wait(self, seconds: float) -> bool:
        self.monotonic += seconds + self.late
        self.wall += seconds + self.late
        return False
