"""Speed and memory, each beside a peer or the wire's limit. Run them with `make bench`."""
