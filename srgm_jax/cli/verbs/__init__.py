"""One module for each verb, named after it, with a function `command`.

A verb imports the library inside `command`, so that `srgm --help` stays quick.
"""
