from beartype import BeartypeConf, beartype


def check_shapes(function):
    """Enforce the annotations of each function that states an array's shape."""
    hints = getattr(function, "__annotations__", {}).values()
    if not any("jaxtyping" in repr(hint) for hint in hints):
        return function
    return beartype(conf=BeartypeConf(is_pep484_tower=True))(function)
