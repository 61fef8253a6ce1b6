"""What a block device's name says about it."""

import re
from collections.abc import Container

# Older sar prints devMAJOR-MINOR. The majors are those of the kernel's admin-guide/devices.txt.
_NUMBERED = re.compile(r"dev(\d{1,4})-(\d{1,7})")
_SIXTEEN_MINORS_EACH = {8, *range(65, 72), *range(128, 136), 202}
_HANDED_OUT_AT_BOOT = range(240, 255)  # To device-mapper and to virtio disks alike.
_PARTITION = re.compile(r"((?:[shv]d|xvd|dasd)[a-z]+)\d+|(.*\d)p\d+|(.*)-part\d+|(.*),[a-z]+")
_STACKED = re.compile(r"(?:dm-|md|bcache|drbd)\d+(?:p\d+)?|dev9-\d+|mpath\w+|(?!dev\d+-)[^/\s]+-\S+")
_NO_DISK = re.compile(r"(?:loop|z?ram|sr|scd|fd)\d+(?:p\d+)?|nodev|dev(?:1|2|7|11)-\d+")
_PARALLEL = re.compile(r"(?:nvme|md|pmem|rbd|cciss[/!]c)\d.*|dev(?:9|259)-\d+")


def is_partition_of_any(name: str, names: Container[str]) -> bool:
    if numbered := _NUMBERED.fullmatch(name):
        major, minor = map(int, numbered.groups())
        return major in _SIXTEEN_MINORS_EACH and minor % 16 > 0 and f"dev{major}-{minor - minor % 16}" in names
    match = _PARTITION.fullmatch(name)
    return match is not None and match[match.lastindex or 0] in names


def may_be_stacked(name: str) -> bool:
    """Whether it may pass its work on to other devices, as a logical volume or a software array does."""
    numbered = _NUMBERED.fullmatch(name)
    return bool(_STACKED.fullmatch(name)) or (numbered is not None and int(numbered[1]) in _HANDED_OUT_AT_BOOT)


def is_no_disk(name: str) -> bool:
    """Loop devices, memory and removable drives."""
    return bool(_NO_DISK.fullmatch(name))


def is_parallel(name: str) -> bool:
    return bool(_PARALLEL.fullmatch(name))
