"""The HTTP port: metrics, probes, the API and the status page. No request changes anything.

It may import `bridge.outputs.common` and the layers below the outputs.
"""
