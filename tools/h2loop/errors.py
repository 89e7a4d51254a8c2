"""Failures that the user is told about in one message, with the exit status of each."""


class H2loopError(Exception):
    exit_status = 1


class CheckFailed(H2loopError):
    exit_status = 1


class InputError(H2loopError):
    exit_status = 2


class BoardError(H2loopError):
    exit_status = 3
