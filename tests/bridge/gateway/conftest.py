from sync_fixtures import *  # noqa: F403
