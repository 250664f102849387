"""The mapping between names in saved files and classes, so that classes can be renamed freely."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple


class Record(NamedTuple):
    """The description of how one class is saved and loaded.

    `name` and the keys of `attributes` appear in saved files, and must never change.
    """

    name: str
    cls: type
    attributes: Mapping[str, str]  # for each key, the attribute and constructor argument
    added: Mapping[str, int] = MappingProxyType({})  # the format that added each later key
    dropped: Mapping[str, int] = MappingProxyType({})  # the format that dropped each former key
    make: Callable[..., Any] | None = (
        None  # replaces `cls` as constructor if the keys do not suffice
    )

    def since(self, version: int, *keys: str, **renamed: str) -> "Record":
        """Add keys that format `version` introduced. They load as None from older files."""
        new = {key: key for key in keys} | renamed
        added = {**self.added, **dict.fromkeys(new, version)}
        return self._replace(attributes={**self.attributes, **new}, added=added)

    def until(self, version: int, *keys: str) -> "Record":
        """Mark keys that format `version` dropped as redundant. They are ignored in older files."""
        return self._replace(dropped={**self.dropped, **dict.fromkeys(keys, version)})

    def entries(self, instance: Any) -> dict[str, Any]:
        """Return the values to save for an instance, by key."""
        return {key: getattr(instance, attribute) for key, attribute in self.attributes.items()}

    def arguments(self, entries: Mapping[str, Any], version: int) -> dict[str, Any]:
        """Convert the entries of a file of format `version` to constructor arguments."""
        # A format gains and loses keys until it is released, so its own files may differ in those.
        entries = {key: None for key, since in self.added.items() if since >= version} | {
            key: value for key, value in entries.items() if self.dropped.get(key, 0) < version
        }
        if entries.keys() != self.attributes.keys():
            raise ValueError(f"the record {self.name!r} must have {', '.join(self.attributes)}")
        return {self.attributes[key]: value for key, value in entries.items()}

    def instance(self, entries: Mapping[str, Any], version: int) -> Any:
        """Build an instance from the entries of a file of format `version`."""
        return (self.make or self.cls)(**self.arguments(entries, version))


def record(name: str, cls: type, /, *keys: str, **renamed: str) -> Record:
    """Return a `Record`. `keys` are saved under their attribute's name, others as `key="attr"`."""
    return Record(name, cls, {key: key for key in keys} | renamed)
