"""Whether a folder is on a network file system."""

from __future__ import annotations

import contextlib
from pathlib import PurePath

import psutil

# As Linux and macOS name them. What is mounted through FUSE counts too, being mostly remote.
NETWORK_TYPES = (
    *("nfs", "cifs", "smb", "afpfs", "webdav", "afs", "9p", "virtiofs", "vboxsf"),
    *("lustre", "gpfs", "beegfs", "ceph", "panfs", "wekafs", "pvfs2", "gfs2", "ocfs2", "fuse."),
)


def on_a_network(folder: PurePath) -> bool:
    """Return whether a folder is on a network.

    The path must be resolved, because on Windows that turns a mapped drive into a UNC path.
    """
    if folder.drive.startswith("\\\\"):
        return True
    mounts = {}
    with contextlib.suppress(OSError):
        mounts = {mount.mountpoint: mount.fstype for mount in psutil.disk_partitions(all=True)}
    for place in map(str, [folder, *folder.parents]):
        if place in mounts:
            return mounts[place].startswith(NETWORK_TYPES)
    return False
