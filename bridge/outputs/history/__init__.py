"""The `history` block: decides which samples are recorded, and hands them to the core's store.

It may import `bridge.outputs.common` and the layers below the outputs.
"""
