"""`Study` is the base of simulations, fits and all studies. It draws their figures by name, and saves their folders."""

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

from compare._store import Folder, PathLike, as_json, header
from epicontrol import Problem, ProblemError
from epicontrol._base import nearest, quoted
from epicontrol._display import Json, Picture, Presentable, strict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from compare._studies._sampling import Campaign


class Study(Presentable):
    _KIND: ClassVar[str]
    _PLOTS: ClassVar[tuple[str, ...]]
    problem: Problem

    @abstractmethod
    def _table(self) -> bytes:
        """Return the main table, as CSV."""

    @abstractmethod
    def _stored(self) -> Json:
        """Return what `compare.load` needs to reopen the study."""

    @abstractmethod
    def _trustworthy(self) -> bool:
        """Say whether the study succeeded. This decides the exit status of its command."""

    def _late_warnings(self) -> list[str]:
        """Say what went wrong in work that is put off until the study is drawn or saved."""
        return []

    @classmethod
    def _file_names(cls) -> list[str]:
        figures = [f"{cls._KIND}-{plot}.{ending}" for plot in cls._PLOTS for ending in ("png", "pdf")]
        return [*figures, f"{cls._KIND}-problem.toml", f"{cls._KIND}.csv", f"{cls._KIND}.json"]

    def _pictures(self) -> dict[str, Picture]:
        return {block.name.partition("-")[2]: block for block in self._blocks() if isinstance(block, Picture)}

    def plot(self, what: str = "controls") -> "Figure":
        """Return one of the study's figures, as a Matplotlib figure."""
        pictures = self._pictures()
        if what not in pictures:
            raise ProblemError(f"there is no plot {quoted(what)}{nearest(str(what), pictures)}")
        return pictures[what].draw()

    def save(self, folder: PathLike) -> None:
        """Write the table, the figures and all that `compare.load` needs to reopen the study."""
        self._export(folder)

    def _tables(self) -> dict[str, bytes]:
        return {f"{self._KIND}-problem.toml": self.problem.to_toml().encode(), f"{self._KIND}.csv": self._table()}

    def _save_for(self, campaign: "Campaign") -> None:
        if campaign.out is None:
            return
        if campaign.before_saving:
            campaign.before_saving(self)
        self._export(campaign.out)

    def _export(self, folder: PathLike) -> None:
        from epicontrol._drawing import picture_files

        kind = self._KIND
        document = self.to_dict() | header(kind) | {"stored": strict(self._stored())}
        files = self._tables() | {f"{kind}.json": as_json(document, indent=None)}
        Folder(folder).write(picture_files(self._pictures().values()) | files, obsolete=self._file_names())
