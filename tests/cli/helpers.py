def raising(error):
    def fail(*args, **kwargs):
        raise error

    return fail


def figures(result, *keys):
    return tuple(result[key] for key in keys)
