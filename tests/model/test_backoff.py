from bridge.model.backoff import Backoff


def test_pauses_double_up_to_the_longest_and_begin_again_after_a_reset():
    backoff = Backoff(0.25, 1.5)
    assert not backoff.active

    assert [backoff.next_pause() for _ in range(5)] == [0.25, 0.5, 1.0, 1.5, 1.5]
    assert backoff.active

    backoff.reset()
    assert not backoff.active
    assert backoff.next_pause() == 0.25


def test_only_an_attempt_that_outlasts_the_longest_pause_resets_it():
    backoff = Backoff(1, 5)
    backoff.next_pause()

    backoff.reset_if_stable(4.9)
    assert backoff.next_pause() == 2

    backoff.reset_if_stable(5.1)
    assert backoff.next_pause() == 1
