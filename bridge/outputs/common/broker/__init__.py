"""A connection to an MQTT broker, for any output. Only this package knows paho.

It may import config and the model, and knows nothing of points or topics.
"""
