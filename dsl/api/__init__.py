"""This package is the Python API: `Model` on top, the `tasks` that carry out its methods, and their `results`.

A new command is a result in `results` (a subclass of `BaseResult`), a module in `tasks` that makes it from an
`Instance`, and a method of `Model` that reads the arguments. A result never imports a task: what it computes later, it
asks of a source that the task hands it, such as an `OutputSource`.
"""
