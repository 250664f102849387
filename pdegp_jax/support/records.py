"""The link between a saved file's names and a class's, so that either can outlive the other."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple


class Record(NamedTuple):
    """`name` and the keys of `attributes` are in saved files, and never change."""

    name: str
    cls: type
    attributes: Mapping[str, str]  # for each key, the attribute and constructor argument
    added: Mapping[str, int] = MappingProxyType({})  # the format that brought each later key
    dropped: Mapping[str, int] = MappingProxyType({})
    make: Callable[..., Any] | None = None  # in place of the class, if the keys are not all of it

    def since(self, version: int, *keys: str, **renamed: str) -> "Record":
        """Add keys that this format brought. They count as null in files of an earlier one."""
        new = {key: key for key in keys} | renamed
        added = {**self.added, **dict.fromkeys(new, version)}
        return self._replace(attributes={**self.attributes, **new}, added=added)

    def until(self, version: int, *keys: str) -> "Record":
        """With keys that this format dropped, since they follow from the others."""
        return self._replace(dropped={**self.dropped, **dict.fromkeys(keys, version)})

    def entries(self, instance: Any) -> dict[str, Any]:
        return {key: getattr(instance, attribute) for key, attribute in self.attributes.items()}

    def arguments(self, entries: Mapping[str, Any], version: int) -> dict[str, Any]:
        entries = {key: None for key, since in self.added.items() if since > version} | {
            key: value for key, value in entries.items() if self.dropped.get(key, 0) <= version
        }
        if entries.keys() != self.attributes.keys():
            raise ValueError(f"the record {self.name!r} must have {', '.join(self.attributes)}")
        return {self.attributes[key]: value for key, value in entries.items()}

    def instance(self, entries: Mapping[str, Any], version: int) -> Any:
        return (self.make or self.cls)(**self.arguments(entries, version))


def record(name: str, cls: type, /, *keys: str, **renamed: str) -> Record:
    """`keys` are stored under the attribute's name, and the others as `key="attribute"`."""
    return Record(name, cls, {key: key for key in keys} | renamed)
