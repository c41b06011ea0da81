"""With Poisson jobs and short rounds, the marketplace is the queue of Erlang's formulas."""

import pytest
from queueing import Queue

pytestmark = pytest.mark.filterwarnings("ignore::market_sim.InputWarning")
LOSS, DELAY = Queue(3, 3, is_patient=False), Queue(2, 1, is_patient=True)


@pytest.mark.parametrize(("queue", "by_hand"), [(LOSS, 9 / 26), (DELAY, 1 / 3)], ids=["B", "C"])
def test_the_exact_figure_for_rounds_tends_to_erlangs(queue, by_hand):
    assert queue.erlang() == pytest.approx(by_hand)
    errors = [abs(queue.in_rounds(interval) - by_hand) for interval in (1e-2, 1e-3, 1e-4)]
    assert errors[2] < errors[1] / 9 < errors[0] / 81


@pytest.mark.parametrize(("queue", "duration"), [(LOSS, 400), (DELAY, 800)], ids=["B", "C"])
def test_the_share_lost_and_the_wait_are_erlangs_but_for_the_rounds(queue, duration):
    mean, error = queue.measured(queue.run(0.1, duration))
    assert abs(mean - queue.in_rounds(0.1)) < error
    # The run is long enough to tell the queue from one with another server.
    assert abs(mean - queue._replace(servers=queue.servers + 1).in_rounds(0.1)) > error
