"""The errors that pypsa_srpm raises."""


class SrpmError(Exception):
    """Base of every error raised on purpose."""


class InputError(SrpmError, ValueError):
    """An input is invalid, or is something that the model cannot represent."""


class InfeasibleError(SrpmError, ValueError):
    """No dispatch or capacity meets the limits given."""


class SolverError(SrpmError, RuntimeError):
    """A solver stopped without a usable answer."""


class StalePricesError(SrpmError, RuntimeError):
    """The network holds no prices, or its inputs have changed since they were computed."""
