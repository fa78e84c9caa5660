"""Takes a show's props into the running installation."""

from copy import deepcopy
from dataclasses import replace

from ..plan.draft import Draft
from ..plan.importers.setup import ControllerSetup
from ..plan.importers.writer import Wishes, updated
from ..show.service import Service


def show_draft(service: Service, setup: ControllerSetup, wishes: Wishes, text: str) -> Draft:
    running = [board.url for board in service.engine.status().boards]
    # An update may shift its channels, and is made again if the file changes meanwhile.
    setup = replace(
        setup, props=list(map(replace, setup.props)), left_out=deepcopy(setup.left_out), notes=[*setup.notes]
    )
    return updated(
        service.file.plan.path, text, setup, wishes._replace(url_in_use=running[0] if len(running) == 1 else None)
    )
