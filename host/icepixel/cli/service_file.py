"""What `icepixel install` does with the installation file."""

import hashlib
import os
import secrets
from pathlib import Path

from icepixel_common.sandbox import is_hidden
from icepixel_common.userfile import TomlFile, beside, file_version

from ..errors import Error
from ..plan import bundle
from ..plan.history import History, text_or_none
from ..plan.listeners import Web, parse_address
from ..plan.loader import load_plan
from ..plan.recording import first_text
from ..plan.references import Reference
from ..plan.saving import give_to_owner_of, save_text
from ..plan.toml_text import set_keys
from .serve import attached_boards


class ServiceFile:
    """Decides at once, so that the user is told before anything is changed."""

    def __init__(self, source: Path, target: Path) -> None:
        self._source, self._target, self._history = source.absolute(), target, History(target)
        #: Says which file was installed last. The page may have changed the service's since.
        self._stamp_path = self._history.folder / "installed-from"
        self._stamp: str | None = None
        text: str | None
        if not source.exists() and target.exists():
            raise Error(f"There is no {source}. To keep the service's file as it is, leave the name out.")
        if not source.exists():
            self._source, text = target, first_text(target, attached_boards())
            self.words = f"start {target}, without strips"
        elif os.path.realpath(source) == os.path.realpath(target):
            self._source, text = target, None
            self.words = f"keep {target}"
        elif self._take_stamp() == text_or_none(self._stamp_path) and target.exists():
            self._source, text = target, None
            self.words = f"keep {target}, since {source} is as it was at the last install"
        else:
            text = load_plan(source).text
            self.words = f"copy {source} to {target}, with all that it refers to"
            if target.exists():
                self.words += ", and keep the file that is there"
        self._bundle: bundle.Bundle | None = None
        try:
            text = text or load_plan(target).text
        except Error:
            if text_or_none(self._history.working) is None:
                raise
            self.words += ". It has a mistake, so the service will run its last version that worked"
            return
        opened = self._with_page(text)
        if opened != text:
            self.words += ". Its page is opened to the network, with a token"
        self._bundle = bundle.gather(self._source, opened, self._stays)

    def put(self) -> Path | None:
        """Returns the copy of the file that was replaced, if one was."""
        if self._bundle is None:
            return None
        text, kept = bundle.put_files(self._bundle, self._target), None
        if not self._target.exists():
            self._target.touch(0o640)  # it has the token
            give_to_owner_of(self._target.parent, self._target)
            save_text(self._target, text)
        elif text != text_or_none(self._target):
            self._target.chmod(self._target.stat().st_mode & 0o770)
            kept = self._history.replace(text)
        if self._stamp is not None:
            self._history.write(self._stamp_path, self._stamp.encode())
        return kept

    def _take_stamp(self) -> str:
        setup = bundle.gather(self._source, load_plan(self._source).text)
        digest = hashlib.sha256(setup.text.encode())
        for path in filter(Path.is_file, setup.files.values()):
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        for path in (member for folder in setup.files.values() for member in bundle.members(folder)):
            digest.update(os.fsencode(f"{path.name} {file_version(path)}"))
        self._stamp = f"{digest.hexdigest()}\n"
        return self._stamp

    def _with_page(self, text: str) -> str:
        """A service has no screen to print a made-up token on. The page that it has stays, unless the file says."""
        keys = TomlFile(self._source, text).data.get("web")
        try:
            present = load_plan(self._target).data.get("web", {})
        except Error:
            present = {}
        if keys is None:
            keys = present or {"listen": "0.0.0.0"}
        settings = Web.model_validate(keys)
        if not (settings.token or parse_address(settings.listen).is_loopback):
            keys = keys | {"token": present.get("token") or secrets.token_urlsafe(12)}
        return text if keys == TomlFile(self._source, text).data.get("web") else set_keys(text, ("web",), keys)

    def _stays(self, reference: Reference) -> bool:
        """A full path that the service can see, as to a disk with sequences."""
        return Path(reference.written).is_absolute() and not is_hidden(beside(self._source, reference.written))
