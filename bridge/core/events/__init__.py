"""Events and adapters' notes: storing them, and each output's way through the outbox.

It may import the core's points and storage, config and the model.
"""
