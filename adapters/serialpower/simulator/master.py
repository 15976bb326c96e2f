"""The document's master node, for a bridge that is a node or listens."""

from collections.abc import Awaitable, Callable

from adapters.serialpower.settings import SerialPowerSettings
from adapters.serialpower.simulator.process import Body

TABLE_SIZE = 48


class SimulatedMaster:
    """The document's master, for a bridge that is a node or a listener.

    It roams once, at power-up. A node that misses that is left with plug and play.
    """

    def __init__(
        self,
        settings: SerialPowerSettings,
        user_ids: range,
        turn: Callable[[Body], Awaitable[Body | None]],
    ) -> None:
        self.table: list[int] = []
        self._settings = settings
        self._user_ids = user_ids
        self._turn = turn
        self._highest = 0
        self._restarted = True

    def restart(self) -> None:
        self._restarted = True

    async def step(self) -> bool:
        """The roam at power-up, or a cycle. False if there was nothing to do."""
        ids = self._settings.system
        if self._restarted:
            self._restarted, self.table = False, []
            for number in self._user_ids:
                await self._offer((ids.roam_sending_process, number, 255, 255))
            return True
        place = 0
        while place < len(self.table) and not self._restarted:
            await self._offer((ids.available_time_slot, self.table[place], self._highest, place))
            place += 1
        if self._settings.plug_and_play and ids.roam_plug_and_play is not None:
            await self._offer((ids.roam_plug_and_play, 255, 255, 255))
            return True
        return place > 0

    async def _offer(self, body: Body) -> None:
        ids = self._settings.system
        match await self._turn(body):
            case (ids.register_sending_process, _, highest, number, *_):
                if number not in self.table and len(self.table) < TABLE_SIZE:
                    self.table.append(number)
                    self._highest = max(self._highest, highest)
            case (ids.unregister_sending_process, _, _, number, *_) if number in self.table:
                self.table.remove(number)
