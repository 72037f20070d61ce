from screen_fixtures import screen  # noqa: F401
