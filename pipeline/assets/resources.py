"""The data folder, as a Dagster resource."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import dagster as dg
import duckdb
from pydantic import Field

from pipeline.assets.inputs import start_watching
from pipeline.assets.instance import alive
from pipeline.errors import InputError, PublishError
from pipeline.progress import forwarding
from pipeline.settings.file import read_settings
from pipeline.subjects import subjects
from pipeline.warehouse.failures import plain_message
from pipeline.warehouse.workspace import Workspace

P = ParamSpec("P")
T = TypeVar("T")


class DataFolder(dg.ConfigurableResource):
    """The folder with rsmr.toml and raw/. Settings are read anew for each asset."""

    path: str = Field(description="The data folder.")
    force: bool = Field(default=False, description="Redo steps that are up to date.")
    replace: bool = Field(
        default=False,
        description="Replace a published year although its files are gone, or its measure or model would change.",
    )
    scheduler: str = Field(default="", description="A Dask scheduler; overrides [engine] scheduler.")
    reference: str = Field(default="", description="A saved model, or cms:YEAR; overrides reference_model.")

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator[Self]:
        if not (context.run and context.instance):  # A sensor's.
            yield self
            return
        with alive(context.instance, context.run.run_id), forwarding(dg.get_dagster_logger()):
            with suppress(InputError):  # The run's first op says what is wrong.
                workspace = self.open()
                start_watching(context.instance, workspace, subjects(workspace.root, workspace.settings.measures))
            yield self

    def open(self) -> Workspace:
        settings = read_settings(Path(self.path))
        changes: dict[str, Any] = {"reference_model": self.reference} if self.reference else {}
        if self.scheduler:
            changes["engine"] = settings.engine.model_copy(update={"scheduler": self.scheduler})
        return Workspace.open(Path(self.path), settings.model_copy(update=changes))

    def call(self, work: Callable[Concatenate[Workspace, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Do `work` in the folder. A failure that users can mend reaches them as a plain message."""
        trace = None
        try:
            return work(self.open(), *args, **kwargs)
        except InputError as error:
            message, status = str(error), 2
        except PublishError as error:
            message, status = str(error), 1
        except (duckdb.DataError, duckdb.InvalidInputException) as error:
            # These quote the value at fault, which may be a patient's.
            message, status = f"A query met a value that it cannot take ({type(error).__name__}).", 1
            trace = error.__traceback__
        except Exception as error:
            if not (plain := plain_message(error)):
                raise
            message, status = plain, 1
        # Raised out here, since Dagster would log the first error as its context.
        raise dg.Failure(message, {"exit_status": status}, allow_retries=False).with_traceback(trace)
