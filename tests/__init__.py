"""A regular package, because a dependency installs a `tests` package that would hide a namespace one."""
