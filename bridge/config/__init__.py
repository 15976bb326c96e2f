"""Turns a site file into a plan: a frozen, checked description of everything that will run.

`load` is the way in. `parsing` reads the files, `settings` declares their keys, `planning` checks
them against each other and works out the defaults, and `plan` is the result.

This package may import `bridge.model` and nothing else of the project. It finds adapters and
outputs through `registry`.
"""
