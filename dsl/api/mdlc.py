from dsl.api.storage.mdlc import *  # noqa: F403  this path was released
