"""Real process trees, against the processor time that each process says it used."""

import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from opana import OpanaError
from opana.collectors.live.processes import ProcessSampler
from opana.collectors.live.sampler import IntervalUsage, KernelPaths

pytestmark = [pytest.mark.live, pytest.mark.skipif(sys.platform != "linux", reason="needs children's times")]

# Each line of input is a step, so that the test says what happens between which samples.
STEPPER = """
import os, sys, time

def work():
    enough = time.process_time() + 0.2
    while time.process_time() < enough:
        sum(range(1000))

print(flush=True)
while step := sys.stdin.readline().strip():
    if step == "work":
        work()
    elif step == "exit":
        os._exit(0)
    elif step == "fork":
        if child := os.fork():
            os.waitpid(child, 0)
    elif step == "brief":
        if not (child := os.fork()):
            work()
            os._exit(0)
        os.waitpid(child, 0)
    print(flush=True)
"""


@contextmanager
def stepper(tmp_path):
    (script := tmp_path / "stepper-under-test.py").write_text(STEPPER)
    with subprocess.Popen([sys.executable, script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as child:

        def take(*steps):
            for step in steps:
                child.stdin.write(f"{step}\n".encode())
                child.stdout.readline()

        child.stdout.readline()
        yield child, take


def sampled(sampler):
    (item,) = sampler.sample(1.0)
    return item.values["B"] if isinstance(item, IntervalUsage) else item.code


def test_children_count_once_whenever_they_exit(tmp_path):
    with stepper(tmp_path) as (child, take):
        take("work")
        sampler, spent = ProcessSampler.of_pid(child.pid, KernelPaths()), []
        for steps in [["brief"], ["fork", "work", "fork", "work"], ["work", "exit", "exit"], []]:
            take(*steps)
            spent.append(sampled(sampler))
    assert spent == pytest.approx([0.2, 0.4, 0.2, 0], abs=0.07)


def test_a_process_that_has_exited_is_unknown_and_not_idle(tmp_path):
    with stepper(tmp_path) as (child, take):
        sampler = ProcessSampler.of_pid(child.pid, KernelPaths())
        take("work", "exit")
        while psutil.Process(child.pid).status() != psutil.STATUS_ZOMBIE:
            pass
        assert (sampled(sampler), sampled(sampler)) == (pytest.approx(0.2, abs=0.05), "process-vanished")
    assert sampled(sampler) == "process-vanished"


def test_a_name_takes_in_processes_that_start_later(tmp_path):
    with stepper(tmp_path):
        sampler = ProcessSampler.of_name("stepper-under-test.py", KernelPaths())
    assert sampled(sampler) == "process-vanished"
    with stepper(tmp_path) as (child, take):
        take("work")
        assert sampled(sampler) == pytest.approx(sum(psutil.Process(child.pid).cpu_times()[:2]))


def test_a_process_that_is_not_there_is_refused():
    with pytest.raises(OpanaError, match="no process is called"):
        ProcessSampler.of_name("no-such-program-anywhere", KernelPaths())
    with pytest.raises(OpanaError, match="no process"):
        ProcessSampler.of_pid(2**40, KernelPaths())
