"""This module keeps a released import path working."""

from dsl.api.storage.mdlc import *  # noqa: F403
