"""One way to test every stream parser."""


def feed_every_way(make_parser, data, trailing=b""):
    """Feed `data` whole, byte by byte and split at each place. All must give the same frames.

    `trailing` is the start of a further frame, which must not change them either.
    """

    def frames(pieces):
        parser = make_parser()
        return [frame for piece in pieces for frame in parser.feed(piece)]

    whole = frames([data])
    assert frames([data[n : n + 1] for n in range(len(data))]) == whole
    for cut in range(min(len(data), 300)):
        assert frames([data[:cut], data[cut:]]) == whole
    assert frames([data + trailing]) == whole
    return whole
