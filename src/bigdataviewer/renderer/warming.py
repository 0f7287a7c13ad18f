"""Compiling kernels before they are needed."""


def compile_ahead() -> None:
    pass
