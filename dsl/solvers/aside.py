"""This module forwards the released path of `dsl.interruptible`."""

from dsl.interruptible import in_process as in_process
from dsl.interruptible import in_thread as in_thread
